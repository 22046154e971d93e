<?php
// Declares, runs a simulated plant, confirms instructions, meters and files. See common.php.

require __DIR__ . '/common.php';
require __DIR__ . '/../php/connect.php';

function iso(int $time): string
{
    return gmdate('Y-m-d\TH:i:s\Z', $time);
}

// Sends a message. It is tried again, with a new stamp, unless the platform has refused it.
function send(string $service, array $fields, int $attempts = 5): void
{
    static $clients = [];
    $fields += ['ServiceType' => 'STOR_OPT', 'ContractID' => CONTRACT];
    for ($attempt = 0; $attempt < $attempts; $attempt++) {
        usleep(500_000 * $attempt);
        try {
            ($clients[$service] ??= connect($service))->$service($fields + ['DateTimeStamp' => iso(now())]);
            return;
        } catch (SoapFault $fault) {
            error_log("$service: $fault->faultstring");
            if (str_ends_with($fault->faultcode, 'Client')) {
                return;
            }
        }
    }
}

// The mean of the seconds up to a time. `$running` has the MW of each second in which the plant ran.
function reading(array $running, int $time, int $seconds): array
{
    $sum = array_sum(array_map(fn ($second) => $running[$second] ?? 0, range($time - $seconds, $time - 1)));
    return ['DateTimeOfMeterReading' => iso($time), 'MeterReading' => sprintf('%.3F', $sum / $seconds)];
}

$bid = ['OfferBid_Number' => 1, 'UtilisationPrice' => '150', 'BreakPoint' => (string) MW];
$declared = [];
foreach (windows() as [$start, $end]) {
    if ($end > now()) {
        $declared[] = ['StartDateTime' => iso($start), 'EndDateTime' => iso($end), 'OfferBid' => [$bid]];
    }
}
send('Availability', ['AvailabilityWindow' => $declared]);

date_default_timezone_set('Europe/London');
[$running, $mw, $counted, $metered, $confirmed] = [[], 0, now(), null, 0];
while (true) {
    for ($now = now(); $counted < $now; $counted++) {
        $running[$counted] = $mw;
    }
    if (($tick = $now - $now % 15) !== $metered) {
        send('RealtimeMetering', reading($running, $metered = $tick, 15), attempts: 1); // A late one is not wanted.
        if (date('H:i:s', $tick) === '04:59:00') {
            $stamps = range(strtotime('yesterday 05:00', $tick), $tick, 60);
            $minutes = array_map(fn ($time) => reading($running, $time, 60), $stamps);
            send('SettlementMetering', ['MeterReadingWindow' => $minutes]);
        }
    }
    $line = file(getenv('INSTRUCTIONS_FILE'))[$confirmed] ?? '';
    if (str_ends_with($line, "\n")) {
        $confirmation = json_decode($line, true);
        if ($confirmation['ResponseCode'] === 'ACCEPTED') {
            $mw = $confirmation['Instruction'] === 'START' ? MW : 0;
        }
        send('DispatchConfirmation', $confirmation);
        $confirmed++;
    }
    usleep(50_000);
}
