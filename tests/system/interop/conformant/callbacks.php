<?php
// Hosts the four callbacks, each at /<Service>, and passes instructions to worker.php. See common.php.

require __DIR__ . '/common.php';

// SoapServer does not validate a message. So here are the fields that each must have, with any list of their values.
const COMMON = ['ServiceType' => ['STOR', 'STOR_OPT', 'STOR_FLEXIBLE'], 'ContractID' => [], 'DateTimeStamp' => []];
const TIMES = ['StartDateTime' => [], 'EndDateTime' => []];
const CONFIRMATION = ['Confirmation' => ['ACCEPTED', 'REJECTED']];
const REQUIRED = [
    'AvailabilityConfirmation' => CONFIRMATION,
    'Instruction' => ['DUI' => [], 'Instruction' => ['START', 'STOP']],
    'RealtimeMeteringNack' => TIMES + ['ErrorCode' => []],
    'SettlementMeteringConfirmation' => CONFIRMATION,
];
const CODE = 'AS_Error(3|4|7|9|11|2[4-9]|3[0-2]|99)';

function check(bool $condition, string $fault): void
{
    $condition or throw new SoapFault('Client', $fault);
}

function checkFields(object $element, array $required): void
{
    foreach ($required as $name => $values) {
        check(isset($element->$name), "XSD validation failed: no $name");
        check(!$values || in_array($element->$name, $values, true), "XSD validation failed: unlisted $name");
    }
}

function isSkewed(object $message): bool
{
    return abs(strtotime($message->DateTimeStamp) - now()) > 60;
}

function checkNotice(string $service, object $message): void
{
    check($message->ContractID === CONTRACT, 'Invalid ContractID');
    $reasons = [$message->FileReason ?? null];
    foreach ($message->AvailabilityWindow ?? [] as $window) {
        checkFields($window, TIMES + ['Validation' => ['VALID', 'INVALID']]);
        $times = [strtotime($window->StartDateTime), strtotime($window->EndDateTime)];
        check(in_array($times, windows(), true), 'Invalid StartDateTime and EndDateTime');
        $reasons[] = $window->WindowReason ?? null;
    }
    foreach (array_filter($reasons) as $reason) {
        check(preg_match('/^' . CODE . '(;' . CODE . ')*$/', $reason) === 1, 'Invalid Reason in File or Window');
    }
    check(($message->ErrorCode ?? 'RTM_Error1') === 'RTM_Error1', 'Invalid ErrorCode');
    // An availability confirmation carries the declaration's own stamp, however old.
    check($service === 'AvailabilityConfirmation' || !isSkewed($message), 'Invalid DateTimeStamp');
}

function queueInstruction(object $message): void
{
    $volume = $message->VolumeRequested ?? null;
    $unused = $message->VTarget ?? $message->DroopPercentage ?? $message->DeadBandPercentage ?? null;
    $errors = array_keys(array_filter([
        'DCS_Error1' => $message->ContractID !== CONTRACT,
        'DCS_Error2' => $volume === null ? $message->Instruction === 'START' : (float) $volume != MW,
        'DCS_Error3' => isSkewed($message),
        'DCS_Error5' => $unused !== null,
        'DCS_Error99' => trim($message->DUI) === '',
    ]));
    $fields = ['ContractID' => $message->ContractID, 'DUI' => $message->DUI, 'Instruction' => $message->Instruction];
    $fields['ResponseCode'] = $errors ? 'ERROR' : 'ACCEPTED';
    $fields += $errors ? ['ErrorCode' => implode(';', $errors)] : [];
    file_put_contents(getenv('INSTRUCTIONS_FILE'), json_encode($fields) . "\n", FILE_APPEND | LOCK_EX);
}

class Callbacks
{
    private bool $authenticated = false;

    public function Security(object $header): void
    {
        $this->authenticated = hash_equals(getenv('CALLBACK_USERNAME'), $header->UsernameToken->Username ?? '')
            && hash_equals(getenv('CALLBACK_PASSWORD'), $header->UsernameToken->Password ?? '');
    }

    public function __call(string $service, array $arguments): array
    {
        [$message] = $arguments;
        check($this->authenticated, 'Invalid username or password');
        checkFields($message, COMMON + REQUIRED[$service]);
        $service === 'Instruction' ? queueInstruction($message) : checkNotice($service, $message);
        return ['ServiceType' => $message->ServiceType, 'ContractID' => $message->ContractID, 'Response' => 'SUCCESS'];
    }
}

$service = basename($_SERVER['REQUEST_URI']);
if (!isset(REQUIRED[$service])) {
    http_response_code(404);
    exit;
}
$options = ['cache_wsdl' => WSDL_CACHE_MEMORY, 'features' => SOAP_SINGLE_ELEMENT_ARRAYS];
$server = new SoapServer(getenv('ASDP_URL') . "/soap/v2/$service?wsdl", $options);
$server->setObject(new Callbacks());
$server->handle();
