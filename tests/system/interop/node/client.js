// A provider's client for Node.js, with node-soap. Run `npm ci`, set ASDP_URL, SOAP_USERNAME and SOAP_PASSWORD, then:
//
//   node client.js declare CONTRACT NOW START END MW PRICE
//   node client.js meter CONTRACT NOW TIME MW
//   node client.js confirm CONTRACT NOW DUI INSTRUCTION

const soap = require("soap");

const { ASDP_URL, SOAP_USERNAME, SOAP_PASSWORD } = process.env;
const [command, contract, now, ...rest] = process.argv.slice(2);

async function send(service, fields) {
  const client = await soap.createClientAsync(`${ASDP_URL}/soap/v2/${service}?wsdl`);
  client.setSecurity(new soap.WSSecurity(SOAP_USERNAME, SOAP_PASSWORD));
  // node-soap writes elements in the order of the keys, so that must be the schema's order.
  const details = { ServiceType: "STOR_OPT", ContractID: contract, ...fields, DateTimeStamp: now };
  const [reply] = await client[`${service}Async`](details);
  return reply;
}

const commands = {
  declare: (start, end, mw, price) =>
    send("Availability", {
      AvailabilityWindow: [
        {
          StartDateTime: start,
          EndDateTime: end,
          OfferBid: [{ OfferBid_Number: 1, UtilisationPrice: price, BreakPoint: mw }],
        },
      ],
    }),
  meter: (time, mw) => send("RealtimeMetering", { DateTimeOfMeterReading: time, MeterReading: mw }),
  confirm: (dui, instruction) =>
    send("DispatchConfirmation", { DUI: dui, Instruction: instruction, ResponseCode: "ACCEPTED" }),
};

commands[command](...rest).then(
  (reply) => console.log(reply.ContractID, reply.Response),
  (error) => {
    // node-soap has no class for faults: it hangs the parsed envelope on the error.
    const fault = error.root?.Envelope?.Body?.Fault;
    if (!fault) throw error;
    console.log(`Envelope.Body.Fault: ${fault.faultstring}`);
    process.exitCode = 2;
  },
);
