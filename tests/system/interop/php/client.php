<?php
// A provider's client in PHP, with SoapClient. Set ASDP_URL, SOAP_USERNAME and SOAP_PASSWORD, then:
//
//   php client.php declare CONTRACT NOW START END MW PRICE
//   php client.php meter CONTRACT NOW TIME MW
//   php client.php confirm CONTRACT NOW DUI INSTRUCTION

const WSSE = 'http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-wssecurity-secext-1.0.xsd';

// PHP has no WS-Security. Each element is a SoapVar, because a plain value would be written with no namespace.
function security(string $username, string $password): SoapHeader
{
    $token = new SoapVar([
        new SoapVar($username, XSD_STRING, null, null, 'Username', WSSE),
        new SoapVar($password, XSD_STRING, null, null, 'Password', WSSE),
    ], SOAP_ENC_OBJECT, null, null, 'UsernameToken', WSSE);
    return new SoapHeader(WSSE, 'Security', new SoapVar([$token], SOAP_ENC_OBJECT), true);
}

function connect(string $service): SoapClient
{
    $client = new SoapClient(getenv('ASDP_URL') . "/soap/v2/$service?wsdl", ['cache_wsdl' => WSDL_CACHE_NONE]);
    $client->__setSoapHeaders(security(getenv('SOAP_USERNAME'), getenv('SOAP_PASSWORD')));
    return $client;
}

function declareWindow(array $common, string $start, string $end, string $mw, string $price): object
{
    $bid = ['OfferBid_Number' => 1, 'UtilisationPrice' => $price, 'BreakPoint' => $mw];
    $window = ['StartDateTime' => $start, 'EndDateTime' => $end, 'OfferBid' => [$bid]];
    return connect('Availability')->Availability($common + ['AvailabilityWindow' => [$window]]);
}

function meter(array $common, string $time, string $mw): object
{
    $reading = ['DateTimeOfMeterReading' => $time, 'MeterReading' => $mw];
    return connect('RealtimeMetering')->RealtimeMetering($common + $reading);
}

function confirm(array $common, string $dui, string $instruction): object
{
    $answer = ['DUI' => $dui, 'Instruction' => $instruction, 'ResponseCode' => 'ACCEPTED'];
    return connect('DispatchConfirmation')->DispatchConfirmation($common + $answer);
}

[, $command, $contract, $now] = $argv;
$rest = array_slice($argv, 4);
$common = ['ServiceType' => 'STOR_OPT', 'ContractID' => $contract, 'DateTimeStamp' => $now];
try {
    $reply = match ($command) {
        'declare' => declareWindow($common, ...$rest),
        'meter' => meter($common, ...$rest),
        'confirm' => confirm($common, ...$rest),
    };
    echo "$reply->ContractID $reply->Response\n";
} catch (SoapFault $fault) {
    echo $fault::class, ": $fault->faultstring\n";
    exit(2);
}
