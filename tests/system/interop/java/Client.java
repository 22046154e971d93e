// A provider's client in Java, with JAX-WS. Set ASDP_URL, SOAP_USERNAME and SOAP_PASSWORD, then:
//
//   export CLASSPATH=/usr/share/java/jaxws-rt.jar:.
//   for service in Availability RealtimeMetering DispatchConfirmation; do
//       wsimport -Xnocompile "$ASDP_URL/soap/v2/$service?wsdl"
//   done
//   javac Client.java
//
//   java Client declare CONTRACT NOW START END MW PRICE
//   java Client meter CONTRACT NOW TIME MW
//   java Client meter-with-features CONTRACT NOW TIME MW
//   java Client confirm CONTRACT NOW DUI INSTRUCTION

import com.nationalgrid.pas.cdsa.availability.AvailabilityDetails;
import com.nationalgrid.pas.cdsa.availability.AvailabilityService;
import com.nationalgrid.pas.cdsa.availability.AvailabilityWindow;
import com.nationalgrid.pas.cdsa.availability.ObjectFactory;
import com.nationalgrid.pas.cdsa.availability.OfferBid;
import com.nationalgrid.pas.cdsa.dispatchconfirmation.DispatchConfirmationDetails;
import com.nationalgrid.pas.cdsa.dispatchconfirmation.DispatchConfirmationService;
import com.nationalgrid.pas.cdsa.dispatchconfirmation.Instruction;
import com.nationalgrid.pas.cdsa.dispatchconfirmation.ResponseCode;
import com.nationalgrid.pas.cdsa.realtimemetering.RealtimeMeteringDetails;
import com.nationalgrid.pas.cdsa.realtimemetering.RealtimeMeteringService;
import java.math.BigDecimal;
import java.util.List;
import javax.xml.datatype.DatatypeFactory;
import javax.xml.datatype.XMLGregorianCalendar;
import javax.xml.ws.BindingProvider;
import javax.xml.ws.WebServiceFeature;
import javax.xml.ws.soap.AddressingFeature;
import javax.xml.ws.soap.MTOMFeature;
import javax.xml.ws.soap.SOAPFaultException;

/** Each service has a ServiceType of its own, so those are named in full. */
public record Client(String contract, XMLGregorianCalendar now) {
    String declare(String start, String end, String mw, String price) {
        // An element that is both optional and nillable is a JAXBElement, which the factory makes.
        var factory = new ObjectFactory();
        var bid = new OfferBid();
        bid.setOfferBidNumber(factory.createOfferBidOfferBidNumber(1));
        bid.setUtilisationPrice(factory.createOfferBidUtilisationPrice(new BigDecimal(price)));
        bid.setBreakPoint(factory.createOfferBidBreakPoint(new BigDecimal(mw)));

        var window = new AvailabilityWindow();
        window.setStartDateTime(dateTime(start));
        window.setEndDateTime(dateTime(end));
        window.getOfferBid().add(bid);

        var details = new AvailabilityDetails();
        details.setServiceType(com.nationalgrid.pas.cdsa.availability.ServiceType.STOR_OPT);
        details.setContractID(contract);
        details.getAvailabilityWindow().add(window);
        details.setDateTimeStamp(now);

        var reply = withLogin(new AvailabilityService().getAvailabilityPort()).availability(details);
        return reply.getContractID() + " " + reply.getResponse();
    }

    String meter(String time, String mw, WebServiceFeature... features) {
        var details = new RealtimeMeteringDetails();
        details.setServiceType(com.nationalgrid.pas.cdsa.realtimemetering.ServiceType.STOR_OPT);
        details.setContractID(contract);
        details.setDateTimeOfMeterReading(dateTime(time));
        details.setMeterReading(new BigDecimal(mw));
        details.setDateTimeStamp(now);

        var reply = withLogin(new RealtimeMeteringService().getRealtimeMeteringPort(features)).realtimeMetering(details);
        return reply.getContractID() + " " + reply.getResponse();
    }

    String confirm(String dui, String instruction) {
        var details = new DispatchConfirmationDetails();
        details.setServiceType(com.nationalgrid.pas.cdsa.dispatchconfirmation.ServiceType.STOR_OPT);
        details.setContractID(contract);
        details.setDUI(dui);
        details.setInstruction(Instruction.fromValue(instruction));
        details.setResponseCode(ResponseCode.ACCEPTED);
        details.setDateTimeStamp(now);

        var port = withLogin(new DispatchConfirmationService().getDispatchConfirmationPort());
        var reply = port.dispatchConfirmation(details);
        return reply.getContractID() + " " + reply.getResponse();
    }

    static <Port> Port withLogin(Port port) {
        var token = new UsernameToken(System.getenv("SOAP_USERNAME"), System.getenv("SOAP_PASSWORD"));
        ((BindingProvider) port).getBinding().setHandlerChain(List.of(token));
        return port;
    }

    static XMLGregorianCalendar dateTime(String text) {
        return DatatypeFactory.newDefaultInstance().newXMLGregorianCalendar(text);
    }

    public static void main(String[] args) {
        var client = new Client(args[1], dateTime(args[2]));
        try {
            System.out.println(switch (args[0]) {
                case "declare" -> client.declare(args[3], args[4], args[5], args[6]);
                case "meter" -> client.meter(args[3], args[4]);
                case "meter-with-features" ->
                        client.meter(args[3], args[4], new AddressingFeature(true, true), new MTOMFeature());
                case "confirm" -> client.confirm(args[3], args[4]);
                default -> throw new IllegalArgumentException(args[0]);
            });
        } catch (SOAPFaultException fault) {
            System.out.println("SOAPFaultException: " + fault.getFault().getFaultString());
            System.exit(2);
        }
    }
}
