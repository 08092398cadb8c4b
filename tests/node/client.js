// An operator's shift on node-opcua: node client.js URL CERTIFICATE KEY URI SERVER_CERTIFICATE USER
// The password is the first line of the input. Each step prints a line of JSON; after
// "subscribed" the test fails the primary, and after "failover" it repairs it and sends a line.
globalThis.crypto ??= require("node:crypto").webcrypto;
const fs = require("node:fs");
const readline = require("node:readline");
const ua = require("node-opcua");

const FIELDS = ["EventId", "ConditionName", "ActiveState.Id", "AckedState.Id", "ClientUserId"];
const input = readline.createInterface({ input: process.stdin })[Symbol.asyncIterator]();
const nextLine = async () => (await input.next()).value;
const say = (step, facts) => console.log(JSON.stringify({ step, ...facts }));

async function until(what, find) {
  for (const deadline = Date.now() + 60000; Date.now() < deadline; ) {
    const found = find();
    if (found) return found;
    await new Promise((resolve) => setTimeout(resolve, 50));
  }
  throw new Error(`never saw ${what}`);
}

async function connect([url, certificateFile, privateKeyFile, applicationUri, serverFile]) {
  const clientCertificateManager = new ua.OPCUACertificateManager({
    rootFolder: `${process.env.XDG_CONFIG_HOME}/pki`,
    automaticallyAcceptUnknownCertificate: false,
  });
  await clientCertificateManager.initialize();
  await clientCertificateManager.trustCertificate(fs.readFileSync(serverFile));
  const client = ua.OPCUAClient.create({
    applicationUri,
    certificateFile,
    privateKeyFile,
    clientCertificateManager,
    securityMode: ua.MessageSecurityMode.SignAndEncrypt,
    securityPolicy: ua.SecurityPolicy.Basic256Sha256,
    connectionStrategy: { maxRetry: 0 },
    requestedSessionTimeout: 120000,
  });
  await client.connect(url);
  return client;
}

async function browse(session, ...path) {
  let references = (await session.browse("ObjectsFolder")).references;
  for (const name of path) {
    const next = references.find((each) => each.browseName.name === name);
    references = (await session.browse(next.nodeId)).references;
  }
  return references.map((each) => each.browseName.name);
}

async function watch(subscription, nodeId) {
  const values = [];
  const item = await subscription.monitor(
    { nodeId, attributeId: ua.AttributeIds.Value },
    { samplingInterval: 100, queueSize: 100 },
    ua.TimestampsToReturn.Both,
  );
  item.on("changed", (data) => data.statusCode.isGood() && values.push(data.value.value));
  return values;
}

async function watchAlarms(subscription) {
  const events = [];
  const filter = ua.constructEventFilter([...FIELDS, "ConditionId"]);
  const item = await subscription.monitor(
    { nodeId: "i=2253", attributeId: ua.AttributeIds.EventNotifier },
    { queueSize: 100, filter },
    ua.TimestampsToReturn.Both,
  );
  item.on("changed", (fields) => {
    const [id, name, active, acked, user, condition] = fields.map((each) => each.value);
    events.push({ id, name, active, acked, user, condition });
  });
  return events;
}

async function main() {
  const words = process.argv.slice(2);
  const password = await nextLine();
  const client = await connect(words);
  let losses = 0;
  client.on("connection_lost", () => losses++);
  const session = await client.createSession({
    type: ua.UserTokenType.UserName,
    userName: words[5],
    password,
  });
  const namespace = (await session.readNamespaceArray()).indexOf("urn:plc-supervisor");
  const id = (name) => `ns=${namespace};s=${name}`;
  say("browsed", {
    mode: ua.MessageSecurityMode[session.endpoint.securityMode],
    cell: await browse(session, "Cells", "tank"),
    tags: await browse(session, "Cells", "tank", "Tags"),
  });

  const subscription = await session.createSubscription2({
    requestedPublishingInterval: 100,
    requestedLifetimeCount: 1000,
    requestedMaxKeepAliveCount: 20,
    publishingEnabled: true,
  });
  const primaries = await watch(subscription, id("tank.Primary"));
  const scans = await watch(subscription, id("tank.Tags.scan_count"));
  const setpoints = await watch(subscription, id("tank.Tags.level_setpoint"));
  const events = await watchAlarms(subscription);
  const first = await until("a primary", () => scans.length && primaries.at(-1));

  const written = await session.write({
    nodeId: id("tank.Tags.level_setpoint"),
    attributeId: ua.AttributeIds.Value,
    value: { value: { dataType: ua.DataType.Float, value: 57.5 } },
  });
  await until(`the setpoint (${written.name})`, () => setpoints.at(-1) === 57.5);
  say("subscribed", { primary: first, written: written.name });

  const second = await until("a failover", () => primaries.at(-1) !== first && primaries.at(-1));
  const before = scans.at(-1);
  await until("scans of the new primary", () => scans.at(-1) > before + 10);
  say("failover", { primary: second, setpoint: setpoints.at(-1) });

  const failovers = () => events.filter((each) => each.name === "Failover");
  const alarm = await until("the alarm", () => failovers().find((e) => e.active && !e.acked));
  const status = await session.acknowledgeCondition(alarm.condition, alarm.id, "seen");
  const acked = await until(`the ack (${status.name})`, () => failovers().find((e) => e.acked));
  say("acknowledged", { status: status.name, user: acked.user });

  await nextLine();
  const call = (method, ...texts) =>
    session.call({
      objectId: id("tank"),
      methodId: id(`tank.${method}`),
      inputArguments: texts.map((value) => ({ dataType: ua.DataType.String, value })),
    });
  const forbidden = await call("Disqualify", first);
  const switched = await call("Switchover", first);
  await until(`the switchover (${switched})`, () => primaries.at(-1) === first);
  say("switched", {
    status: switched.statusCode.name,
    forbidden: forbidden.statusCode.name,
    losses,
  });
  await subscription.terminate();
  await session.close();
  await client.disconnect();
}

main().then(
  () => process.exit(0),
  (error) => {
    say("error", { message: error.stack });
    process.exit(1);
  },
);
