<?php
// A provider's client in PHP, with SoapClient. Set ASDP_URL, SOAP_USERNAME and SOAP_PASSWORD, then:
//
//   php client.php declare CONTRACT NOW START END MW PRICE
//   php client.php meter CONTRACT NOW TIME MW
//   php client.php confirm CONTRACT NOW DUI INSTRUCTION

require __DIR__ . '/connect.php';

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
