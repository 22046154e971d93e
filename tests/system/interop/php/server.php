<?php
// A provider's four callbacks in PHP, with SoapServer. Each is at /<Service>, and adds a line of JSON to a file.
// Set ASDP_URL, CALLBACK_USERNAME, CALLBACK_PASSWORD and RECEIVED_FILE, then:
//
//   php -S 127.0.0.1:9000 server.php

const SERVICES = ['AvailabilityConfirmation', 'Instruction', 'RealtimeMeteringNack', 'SettlementMeteringConfirmation'];

class Callbacks
{
    private bool $authenticated = false;

    // SoapServer calls the method that is named after each header, and then the operation's.
    public function Security(object $header): void
    {
        $this->authenticated = hash_equals(getenv('CALLBACK_USERNAME'), $header->UsernameToken->Username ?? '')
            && hash_equals(getenv('CALLBACK_PASSWORD'), $header->UsernameToken->Password ?? '');
    }

    public function AvailabilityConfirmation(object $details): array
    {
        return $this->take(__FUNCTION__, $details);
    }

    public function Instruction(object $details): array
    {
        return $this->take(__FUNCTION__, $details);
    }

    public function RealtimeMeteringNack(object $details): array
    {
        return $this->take(__FUNCTION__, $details);
    }

    public function SettlementMeteringConfirmation(object $details): array
    {
        return $this->take(__FUNCTION__, $details);
    }

    private function take(string $service, object $details): array
    {
        // Checked here, because a message with no header never reaches Security().
        if (!$this->authenticated) {
            throw new SoapFault('Client', 'Invalid username or password');
        }
        file_put_contents(getenv('RECEIVED_FILE'), json_encode([$service, $details]) . "\n", FILE_APPEND | LOCK_EX);
        return ['ServiceType' => $details->ServiceType, 'ContractID' => $details->ContractID, 'Response' => 'SUCCESS'];
    }
}

$service = basename($_SERVER['REQUEST_URI']);
if (!in_array($service, SERVICES, true)) {
    http_response_code(404);
    exit;
}
$server = new SoapServer(getenv('ASDP_URL') . "/soap/v2/$service?wsdl", [
    'cache_wsdl' => WSDL_CACHE_MEMORY,
    // Otherwise an element that may repeat is an array only when it does.
    'features' => SOAP_SINGLE_ELEMENT_ARRAYS,
]);
$server->setObject(new Callbacks());
$server->handle();
