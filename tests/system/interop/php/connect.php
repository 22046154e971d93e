<?php
// Makes a SoapClient for one of the platform's services, from ASDP_URL, SOAP_USERNAME and SOAP_PASSWORD.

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
