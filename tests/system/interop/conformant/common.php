<?php
// What the two programs of the PHP provider share. Together they pass every case of `asdp conformance`.
// Set the variables that Provider.java lists, and INSTRUCTIONS_FILE to an empty file, then run both:
//
//   php -S 127.0.0.1:9000 callbacks.php
//   php worker.php

const CONTRACT = 'GEN-1';
const MW = 10;

function now(): int
{
    return time() + (int) getenv('CLOCK_OFFSET');
}

// Each window's start and end, as Unix times.
function windows(): array
{
    $windows = json_decode(file_get_contents(getenv('WINDOWS_FILE')));
    return array_map(fn ($window) => [strtotime($window->start), strtotime($window->end)], $windows);
}
