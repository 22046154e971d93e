# A provider's client on .NET's WCF, which PowerShell carries. Set ASDP_URL (https), SOAP_USERNAME and SOAP_PASSWORD:
#
#   pwsh client.ps1 CONTRACT NOW TIME...
#
# It sends a reading for each TIME, with the default binding for a UsernameToken, with WS-Addressing, and with MTOM.

$ErrorActionPreference = 'Stop'
$assemblies = 'System.ServiceModel.Primitives', 'System.ServiceModel.Http' | ForEach-Object { "$PSHOME/$_.dll" }
$assemblies += 'System.Xml.ReaderWriter', 'System.Xml.XmlSerializer', 'System.Collections', 'System.Text.Encoding.Extensions'
Add-Type -ReferencedAssemblies $assemblies -IgnoreWarnings -WarningAction SilentlyContinue -TypeDefinition @'
using System;
using System.ServiceModel;
using System.ServiceModel.Channels;
using System.Text;

[ServiceContract(Namespace = Provider.Namespace), XmlSerializerFormat]
public interface IMetering {
    [OperationContract(Action = "RealtimeMetering", ReplyAction = "*")]
    Reply RealtimeMetering(Reading reading);
}

[MessageContract(WrapperName = "RealtimeMeteringDetails", WrapperNamespace = Provider.Namespace)]
public class Reading {
    [MessageBodyMember(Order = 0)] public string ServiceType = "STOR_OPT";
    [MessageBodyMember(Order = 1)] public string ContractID;
    [MessageBodyMember(Order = 2)] public DateTime DateTimeOfMeterReading;
    [MessageBodyMember(Order = 3)] public decimal MeterReading = 1.5m;
    [MessageBodyMember(Order = 4)] public DateTime DateTimeStamp;
}

[MessageContract(WrapperName = "RealtimeMeteringResponse", WrapperNamespace = Provider.Namespace)]
public class Reply {
    [MessageBodyMember] public string Response;
}

public static class Provider {
    public const string Namespace = "http://www.nationalgrid.com/pas/cdsa/RealtimeMetering";

    public static string Meter(string style, string contract, string now, string time) {
        var address = new EndpointAddress(Environment.GetEnvironmentVariable("ASDP_URL") + "/soap/v2/RealtimeMetering");
        var factory = new ChannelFactory<IMetering>(BindingFor(style), address);
        factory.Credentials.UserName.UserName = Environment.GetEnvironmentVariable("SOAP_USERNAME");
        factory.Credentials.UserName.Password = Environment.GetEnvironmentVariable("SOAP_PASSWORD");
        var reading = new Reading { ContractID = contract, DateTimeOfMeterReading = Utc(time), DateTimeStamp = Utc(now) };
        try {
            return factory.CreateChannel().RealtimeMetering(reading).Response;
        } catch (CommunicationException error) {
            return error.GetType().Name + ": " + error.Message;
        }
    }

    static Binding BindingFor(string style) {
        var basic = new BasicHttpsBinding(BasicHttpsSecurityMode.TransportWithMessageCredential);
        if (style == "mtom") basic.MessageEncoding = WSMessageEncoding.Mtom;
        var binding = new CustomBinding(basic);
        var encoding = binding.Elements.Find<MessageEncodingBindingElement>();
        if (style == "addressing") encoding.MessageVersion = MessageVersion.Soap11WSAddressing10;
        if (style == "addressing-2004") encoding.MessageVersion = MessageVersion.Soap11WSAddressingAugust2004;
        return binding;
    }

    static DateTime Utc(string text) => DateTimeOffset.Parse(text).UtcDateTime;
}
'@

$contract, $now, $times = $args
foreach ($style in 'default', 'addressing', 'addressing-2004', 'mtom') {
    foreach ($time in $times) { "$style $([Provider]::Meter($style, $contract, $now, $time))" }
}
