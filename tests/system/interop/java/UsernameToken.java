import java.util.Set;
import javax.xml.namespace.QName;
import javax.xml.soap.SOAPElement;
import javax.xml.soap.SOAPEnvelope;
import javax.xml.soap.SOAPException;
import javax.xml.soap.SOAPHeader;
import javax.xml.soap.SOAPHeaderElement;
import javax.xml.ws.WebServiceException;
import javax.xml.ws.handler.MessageContext;
import javax.xml.ws.handler.soap.SOAPHandler;
import javax.xml.ws.handler.soap.SOAPMessageContext;

/** Adds the login to each request. JAX-WS has no WS-Security of its own. */
record UsernameToken(String username, String password) implements SOAPHandler<SOAPMessageContext> {
    private static final String OASIS = "http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-";
    private static final QName SECURITY = new QName(OASIS + "wssecurity-secext-1.0.xsd", "Security", "wsse");

    @Override
    public boolean handleMessage(SOAPMessageContext context) {
        if ((Boolean) context.get(MessageContext.MESSAGE_OUTBOUND_PROPERTY)) {
            try {
                addTo(context.getMessage().getSOAPPart().getEnvelope());
            } catch (SOAPException error) {
                throw new WebServiceException(error);
            }
        }
        return true;
    }

    private void addTo(SOAPEnvelope envelope) throws SOAPException {
        SOAPHeader header = envelope.getHeader() == null ? envelope.addHeader() : envelope.getHeader();
        SOAPHeaderElement security = header.addHeaderElement(SECURITY);
        security.setMustUnderstand(true);
        SOAPElement token = security.addChildElement("UsernameToken", "wsse");
        token.addChildElement("Username", "wsse").addTextNode(username);
        token.addChildElement("Password", "wsse")
                .addTextNode(password)
                .setAttribute("Type", OASIS + "username-token-profile-1.0#PasswordText");
    }

    @Override
    public boolean handleFault(SOAPMessageContext context) {
        return true;
    }

    @Override
    public void close(MessageContext context) {}

    @Override
    public Set<QName> getHeaders() {
        return Set.of(SECURITY);
    }
}
