// A provider on the JDK alone that passes every case of `asdp conformance`. Its plant is simulated.
// Set ASDP_URL, SOAP_USERNAME, SOAP_PASSWORD, CALLBACK_USERNAME, CALLBACK_PASSWORD, CLOCK_OFFSET (in seconds) and
// WINDOWS_FILE (from `asdp windows --offline --days 2 --json`), then:
//
//   java Provider.java PORT
//
// Each callback is at /<Service>.

import static java.time.temporal.ChronoUnit.SECONDS;

import com.sun.net.httpserver.HttpExchange;
import com.sun.net.httpserver.HttpServer;
import java.io.IOException;
import java.math.BigDecimal;
import java.net.InetSocketAddress;
import java.net.URI;
import java.net.http.HttpClient;
import java.net.http.HttpRequest;
import java.net.http.HttpResponse;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.time.Instant;
import java.time.LocalTime;
import java.time.OffsetDateTime;
import java.time.ZoneId;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.concurrent.ConcurrentSkipListMap;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.regex.Pattern;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import javax.xml.XMLConstants;
import javax.xml.parsers.DocumentBuilder;
import javax.xml.parsers.DocumentBuilderFactory;
import javax.xml.transform.dom.DOMSource;
import javax.xml.validation.Schema;
import javax.xml.validation.SchemaFactory;
import org.w3c.dom.Element;

public class Provider {
    static final String CONTRACT = "GEN-1";
    static final int MW = 10;
    static final String ENVELOPE =
        "<s:Envelope xmlns:s='http://schemas.xmlsoap.org/soap/envelope/'>%s<s:Body>%s</s:Body></s:Envelope>";
    static final String WSSE = "http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-wssecurity-secext-1.0.xsd";
    static final String CODE = "AS_Error(3|4|7|9|11|2[4-9]|3[0-2]|99)";
    static final List<String> CALLBACKS =
        List.of("AvailabilityConfirmation", "Instruction", "RealtimeMeteringNack", "SettlementMeteringConfirmation");

    record Window(Instant start, Instant end) {}

    final HttpClient http = HttpClient.newHttpClient();
    final ExecutorService confirmer = Executors.newSingleThreadExecutor();
    final Map<String, Schema> schemas = new HashMap<>();
    final List<Window> windows = new ArrayList<>();
    /** The plant's MW from each time onwards. */
    final ConcurrentSkipListMap<Instant, Integer> output = new ConcurrentSkipListMap<>(Map.of(Instant.MIN, 0));

    public static void main(String[] args) throws Exception {
        var provider = new Provider();
        var server = HttpServer.create(new InetSocketAddress("127.0.0.1", Integer.parseInt(args[0])), 0);
        for (var service : CALLBACKS) {
            server.createContext("/" + service, exchange -> provider.answer(service, exchange));
        }
        server.start();
        provider.declare();
        provider.meter();
    }

    Provider() throws Exception {
        for (var service : CALLBACKS) {
            var wsdl = parser().parse(address(service) + "?wsdl");
            var schema = wsdl.getElementsByTagNameNS(XMLConstants.W3C_XML_SCHEMA_NS_URI, "schema").item(0);
            schemas.put(service, SchemaFactory.newDefaultInstance().newSchema(new DOMSource(schema)));
        }
        var json = Files.readString(Path.of(System.getenv("WINDOWS_FILE")));
        Pattern.compile("\"start\": \"(.+?)\",\\s*\"end\": \"(.+?)\"").matcher(json).results()
            .map(found -> new Window(Instant.parse(found.group(1)), Instant.parse(found.group(2))))
            .filter(window -> window.end.isAfter(now()))
            .forEach(windows::add);
    }

    void declare() throws InterruptedException {
        var bid = tag("OfferBid", tag("OfferBid_Number", 1) + tag("UtilisationPrice", 150) + tag("BreakPoint", MW));
        var fields = new StringBuilder();
        for (var window : windows) {
            var times = tag("StartDateTime", window.start) + tag("EndDateTime", window.end);
            fields.append(tag("AvailabilityWindow", times + bid));
        }
        send("Availability", CONTRACT, fields, 5);
    }

    /** Sends a reading every 15 s, and the day's file once its last minute is metered. */
    void meter() throws InterruptedException {
        while (true) {
            var tick = Instant.ofEpochSecond(now().getEpochSecond() / 15 * 15);
            send("RealtimeMetering", CONTRACT, reading(tick, 15), 1); // A late reading is not wanted.
            var local = tick.atZone(ZoneId.of("Europe/London"));
            if (local.toLocalTime().equals(LocalTime.of(4, 59))) {
                var minutes = new StringBuilder();
                var first = local.minusDays(1).with(LocalTime.of(5, 0)).toInstant();
                for (var time = first; !time.isAfter(tick); time = time.plusSeconds(60)) {
                    minutes.append(tag("MeterReadingWindow", reading(time, 60)));
                }
                send("SettlementMetering", CONTRACT, minutes, 5);
            }
            Thread.sleep(Math.max(0, Duration.between(now(), tick.plusSeconds(15)).toMillis() + 10));
        }
    }

    /** The mean of the seconds up to a time. */
    String reading(Instant time, int seconds) {
        var levels = IntStream.range(0, seconds).map(back -> output.floorEntry(time.minusSeconds(back)).getValue());
        var mw = String.format(Locale.ROOT, "%.3f", levels.average().orElseThrow());
        return tag("DateTimeOfMeterReading", time) + tag("MeterReading", mw);
    }

    void answer(String service, HttpExchange exchange) throws IOException {
        int status = 200;
        String body;
        try {
            var envelope = parser().parse(exchange.getRequestBody()).getDocumentElement();
            var known = System.getenv("CALLBACK_USERNAME").equals(text(envelope, "Username"))
                && System.getenv("CALLBACK_PASSWORD").equals(text(envelope, "Password"));
            require(known, "Invalid username or password");
            var message = all(envelope, service + "Details").findFirst().orElseThrow();
            schemas.get(service).newValidator().validate(new DOMSource(message));
            if (service.equals("Instruction")) {
                obey(message);
            } else {
                checkNotice(service, message);
            }
            body = element(service, "Response", text(message, "ContractID"), tag("Response", "SUCCESS"));
        } catch (Exception refusal) {
            status = 500;
            body = tag("s:Fault", tag("faultcode", "s:Client") + tag("faultstring", escape(refusal.getMessage())));
        }
        var bytes = ENVELOPE.formatted("", body).getBytes(StandardCharsets.UTF_8);
        exchange.getResponseHeaders().set("Content-Type", "text/xml; charset=utf-8");
        exchange.sendResponseHeaders(status, bytes.length);
        exchange.getResponseBody().write(bytes);
        exchange.close();
    }

    void checkNotice(String service, Element message) {
        require(CONTRACT.equals(text(message, "ContractID")), "Invalid ContractID");
        all(message, "AvailabilityWindow")
            .map(window -> new Window(time(window, "StartDateTime"), time(window, "EndDateTime")))
            .forEach(window -> require(windows.contains(window), "Invalid StartDateTime and EndDateTime"));
        var reasons = Stream.concat(all(message, "FileReason"), all(message, "WindowReason"));
        var listed = reasons.allMatch(reason -> reason.getTextContent().matches(CODE + "(;" + CODE + ")*"));
        require(listed, "Invalid Reason in File or Window");
        var code = text(message, "ErrorCode");
        require(code == null || code.equals("RTM_Error1"), "Invalid ErrorCode");
        // An availability confirmation carries the declaration's own stamp, however old.
        require(service.equals("AvailabilityConfirmation") || !isSkewed(message), "Invalid DateTimeStamp");
    }

    void obey(Element message) {
        String contract = text(message, "ContractID"), dui = text(message, "DUI");
        String action = text(message, "Instruction"), volume = text(message, "VolumeRequested");
        var starting = action.equals("START");
        var errors = new ArrayList<String>();
        if (!contract.equals(CONTRACT)) errors.add("DCS_Error1");
        if (volume == null ? starting : new BigDecimal(volume).doubleValue() != MW) errors.add("DCS_Error2");
        if (isSkewed(message)) errors.add("DCS_Error3");
        var unused = Stream.of("VTarget", "DroopPercentage", "DeadBandPercentage");
        if (unused.anyMatch(name -> text(message, name) != null)) errors.add("DCS_Error5");
        if (dui.isBlank()) errors.add("DCS_Error99");
        if (errors.isEmpty()) output.put(now(), starting ? MW : 0);
        var result = errors.isEmpty()
            ? tag("ResponseCode", "ACCEPTED")
            : tag("ResponseCode", "ERROR") + tag("ErrorCode", String.join(";", errors));
        var fields = tag("DUI", escape(dui)) + tag("Instruction", action) + result;
        confirmer.submit(() -> send("DispatchConfirmation", contract, fields, 5));
    }

    /** Returns whether the platform took the message. It is tried again, with a new stamp, if the platform is away. */
    boolean send(String service, String contract, CharSequence fields, int attempts) throws InterruptedException {
        var login = tag("Username", escape(System.getenv("SOAP_USERNAME")))
            + tag("Password", escape(System.getenv("SOAP_PASSWORD")));
        var header = tag("s:Header", "<Security xmlns='" + WSSE + "'>" + tag("UsernameToken", login) + "</Security>");
        for (int attempt = 0; attempt < attempts; attempt++) {
            Thread.sleep(500L * attempt);
            var body = element(service, "Details", contract, fields + tag("DateTimeStamp", now().truncatedTo(SECONDS)));
            var request = HttpRequest.newBuilder(URI.create(address(service)))
                .timeout(Duration.ofSeconds(60))
                .header("Content-Type", "text/xml; charset=utf-8")
                .POST(HttpRequest.BodyPublishers.ofString(ENVELOPE.formatted(header, body)));
            try {
                int status = http.send(request.build(), HttpResponse.BodyHandlers.discarding()).statusCode();
                if (status != 503) return status == 200;
            } catch (IOException noReply) {
                System.err.println(service + " got no reply: " + noReply);
            }
        }
        return false;
    }

    static Instant now() {
        return Instant.now().plusSeconds(Long.parseLong(System.getenv("CLOCK_OFFSET")));
    }

    static boolean isSkewed(Element message) {
        return Duration.between(time(message, "DateTimeStamp"), now()).abs().toMillis() > 60_000;
    }

    static void require(boolean condition, String fault) {
        if (!condition) throw new IllegalArgumentException(fault);
    }

    static String address(String service) {
        return System.getenv("ASDP_URL") + "/soap/v2/" + service;
    }

    static DocumentBuilder parser() throws Exception {
        var factory = DocumentBuilderFactory.newDefaultNSInstance();
        factory.setFeature("http://apache.org/xml/features/disallow-doctype-decl", true);
        return factory.newDocumentBuilder();
    }

    static Stream<Element> all(Element parent, String name) {
        var found = parent.getElementsByTagNameNS("*", name);
        return IntStream.range(0, found.getLength()).mapToObj(index -> (Element) found.item(index));
    }

    static String text(Element parent, String name) {
        return all(parent, name).map(Element::getTextContent).findFirst().orElse(null);
    }

    static Instant time(Element parent, String name) {
        return OffsetDateTime.parse(text(parent, name)).toInstant();
    }

    static String element(String service, String kind, String contract, String fields) {
        var content = tag("ServiceType", "STOR_OPT") + tag("ContractID", escape(contract)) + fields;
        return "<%1$s%2$s xmlns='http://www.nationalgrid.com/pas/cdsa/%1$s'>%3$s</%1$s%2$s>"
            .formatted(service, kind, content);
    }

    static String tag(String name, Object content) {
        return "<" + name + ">" + content + "</" + name + ">";
    }

    static String escape(String text) {
        return String.valueOf(text).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;");
    }
}
