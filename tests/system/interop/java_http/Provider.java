// A whole provider on the JDK alone, with the default HttpClient, which offers HTTP/2 in each request.
// Set ASDP_URL, SOAP_USERNAME and SOAP_PASSWORD, then:
//
//   java Provider.java CONTRACT
//
// It prints the URL for its callbacks, and confirms each instruction. A sandbox has a clock of its own, so each line
// of its input gives the time and a command. It prints the outcome of each:
//
//   NOW declare START END MW PRICE
//   NOW meter
//   NOW file FIRST-MINUTE

import com.sun.net.httpserver.HttpExchange;
import com.sun.net.httpserver.HttpServer;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.net.URI;
import java.net.http.HttpClient;
import java.net.http.HttpRequest;
import java.net.http.HttpResponse;
import java.nio.charset.StandardCharsets;
import java.time.Duration;
import java.time.Instant;
import java.util.Locale;
import java.util.Scanner;
import java.util.regex.Pattern;

public class Provider {
    static final String ENVELOPE = """
        <s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/"><s:Header>
          <Security xmlns="http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-wssecurity-secext-1.0.xsd">
            <UsernameToken>%1$s</UsernameToken>
          </Security>
        </s:Header><s:Body>
          <%2$sDetails xmlns="http://www.nationalgrid.com/pas/cdsa/%2$s">%3$s</%2$sDetails>
        </s:Body></s:Envelope>""";
    /** The plant waits 8 minutes, takes 2 to reach 96% of what was asked, and takes 2 to stop. */
    static final double WAIT_S = 480, RAMP_S = 120, SHARE = 0.96;

    final HttpClient http = HttpClient.newHttpClient();
    final String contract;
    volatile Instant now, started, stopped;
    volatile double askedMw;

    Provider(String contract) {
        this.contract = contract;
    }

    String declare(String start, String end, String mw, String price) throws IOException {
        var bid = tag("OfferBid_Number", 1) + tag("UtilisationPrice", price) + tag("BreakPoint", mw);
        var window = tag("StartDateTime", start) + tag("EndDateTime", end) + tag("OfferBid", bid);
        return send("Availability", tag("AvailabilityWindow", window));
    }

    String file(Instant first) throws IOException {
        var minutes = new StringBuilder();
        for (int minute = 0; minute < 1440; minute++) {
            minutes.append(tag("MeterReadingWindow", reading(first.plusSeconds(60L * minute), 60)));
        }
        return send("SettlementMetering", minutes.toString());
    }

    /** The mean of the seconds before a time. Ramps begin and end on whole minutes, so that is the value half way. */
    String reading(Instant time, int seconds) {
        var middle = time.minusMillis(500L * seconds);
        double mw = SHARE * askedMw * (ramped(started, WAIT_S, middle) - ramped(stopped, 0, middle));
        return tag("DateTimeOfMeterReading", time) + tag("MeterReading", String.format(Locale.ROOT, "%.3f", mw));
    }

    static double ramped(Instant told, double waitS, Instant time) {
        if (told == null) return 0;
        return Math.max(0, Math.min(1, (Duration.between(told, time).toMillis() / 1000.0 - waitS) / RAMP_S));
    }

    void called(HttpExchange exchange) throws IOException {
        var message = new String(exchange.getRequestBody().readAllBytes(), StandardCharsets.UTF_8);
        var instruction = field("Instruction", message);
        if (instruction != null) {
            now = Instant.parse(field("DateTimeStamp", message));
            if (instruction.equals("START")) {
                askedMw = Double.parseDouble(field("VolumeRequested", message));
                started = now;
            } else {
                stopped = now;
            }
            var order = tag("DUI", field("DUI", message)) + tag("Instruction", instruction);
            send("DispatchConfirmation", order + tag("ResponseCode", "ACCEPTED"));
        }
        exchange.sendResponseHeaders(200, -1);
        exchange.close();
    }

    String send(String service, String fields) throws IOException {
        var login = tag("Username", System.getenv("SOAP_USERNAME")) + tag("Password", System.getenv("SOAP_PASSWORD"));
        var details = tag("ServiceType", "STOR_OPT") + tag("ContractID", contract) + fields + tag("DateTimeStamp", now);
        var request = HttpRequest.newBuilder(URI.create(System.getenv("ASDP_URL") + "/soap/v2/" + service))
                .header("Content-Type", "text/xml; charset=utf-8")
                .POST(HttpRequest.BodyPublishers.ofString(ENVELOPE.formatted(login, service, details)));
        var reply = http.sendAsync(request.build(), HttpResponse.BodyHandlers.ofString()).join();
        return reply.statusCode() == 200 ? field("Response", reply.body()) : reply.body();
    }

    static String tag(String name, Object value) {
        return "<" + name + ">" + value + "</" + name + ">";
    }

    static String field(String name, String xml) {
        var found = Pattern.compile("[<:]" + name + ">([^<]+)</").matcher(xml);
        return found.find() ? found.group(1) : null;
    }

    public static void main(String[] args) throws IOException {
        var provider = new Provider(args[0]);
        var server = HttpServer.create(new InetSocketAddress("127.0.0.1", 0), 0);
        server.createContext("/", provider::called);
        server.start();
        System.out.println("http://127.0.0.1:" + server.getAddress().getPort() + "/");
        for (var input = new Scanner(System.in); input.hasNextLine(); ) {
            var words = input.nextLine().split(" ");
            provider.now = Instant.parse(words[0]);
            System.out.println(switch (words[1]) {
                case "declare" -> provider.declare(words[2], words[3], words[4], words[5]);
                case "meter" -> provider.send("RealtimeMetering", provider.reading(provider.now, 15));
                case "file" -> provider.file(Instant.parse(words[2]));
                default -> throw new IllegalArgumentException(words[1]);
            });
        }
        server.stop(0);
    }
}
