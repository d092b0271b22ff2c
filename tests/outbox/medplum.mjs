// Medplum's FHIR router and validator, in memory, behind HTTPS on loopback. It demands a client
// certificate and a SMART Backend Services token. Usage: node medplum.mjs CERTIFICATES_FOLDER
// It prints its port, and ends when its standard input closes. POST /control steers it.

import { createPublicKey, randomUUID, verify } from "node:crypto";
import { readFileSync } from "node:fs";
import { createServer } from "node:https";
import { text } from "node:stream/consumers";
import {
  getStatus,
  indexSearchParameterBundle,
  indexStructureDefinitionBundle,
  normalizeOperationOutcome,
  validateResource,
} from "@medplum/core";
import { readJson } from "@medplum/definitions";
import { FhirRouter, MemoryRepository, makeSimpleRequest } from "@medplum/fhir-router";

const KINDS = ["Patient", "Observation", "DiagnosticReport"];
const TOKEN_LIFE_S = 300;

indexStructureDefinitionBundle(readJson("fhir/r4/profiles-types.json"));
indexStructureDefinitionBundle(
  readJson("fhir/r4/profiles-resources.json")
    .entry.map((each) => each.resource)
    .filter((each) => [...KINDS, "Bundle", "Resource", "DomainResource"].includes(each.id)),
);
indexSearchParameterBundle(readJson("fhir/r4/search-parameters.json"));

const router = new FhirRouter();
const repository = new MemoryRepository();
const fresh = () => ({ keys: [], tokens: new Map(), seen: new Set(), aheadS: 0, writes: 0 });
let state = fresh();
const origin = () => `https://127.0.0.1:${server.address().port}`;
const nowS = () => Date.now() / 1000;
const outcome = (diagnostics) => ({ resourceType: "OperationOutcome", issue: [{ diagnostics }] });

function grant(form) {
  const [head, claims, signature] = form.get("client_assertion").split(".");
  const [{ kid, alg }, { iss, sub, aud, exp, jti }] = [head, claims].map((part) =>
    JSON.parse(Buffer.from(part, "base64url")),
  );
  const registered = state.keys.find((each) => each.kid === kid && each.alg === alg);
  const isValid =
    registered &&
    verify(
      "sha384",
      Buffer.from(`${head}.${claims}`),
      { key: createPublicKey({ key: registered, format: "jwk" }), dsaEncoding: "ieee-p1363" },
      Buffer.from(signature, "base64url"),
    ) &&
    form.get("grant_type") === "client_credentials" &&
    form.get("client_assertion_type").endsWith(":client-assertion-type:jwt-bearer") &&
    form.get("scope").startsWith("system/") &&
    [iss, sub].every((each) => each === "ward-screener") &&
    aud === `${origin()}/token` &&
    exp > nowS() &&
    exp <= nowS() + 300 &&
    !state.seen.has(jti);
  if (!isValid) return [400, { error: "invalid_client" }];
  const token = randomUUID();
  state.seen.add(jti);
  state.tokens.set(`Bearer ${token}`, nowS() + state.aheadS + TOKEN_LIFE_S);
  return [200, { access_token: token, token_type: "bearer", expires_in: TOKEN_LIFE_S }];
}

async function fhir(method, path, body) {
  if (body) {
    validateResource(body);
    state.writes += 1;
  }
  const request = { ...makeSimpleRequest(method, path, body), config: { transactions: true } };
  const [result, resource] = await router.handleRequest(request, repository);
  return [getStatus(result), resource ?? result];
}

async function control({ reset, keys, put, pass_s }) {
  if (reset) [state] = [fresh(), repository.clear()];
  state.keys.push(...(keys ?? []));
  state.aheadS += pass_s ?? 0;
  if (put) await repository.updateResource(put);
  const held = await Promise.all(KINDS.map((resourceType) => repository.searchResources({ resourceType })));
  return [200, { resources: held.flat(), tokens: state.tokens.size, writes: state.writes }];
}

async function answer({ method, url, headers }, body) {
  if (url === "/control") return control(JSON.parse(body));
  if (url === "/token") return grant(new URLSearchParams(body));
  if (url === "/fhir/.well-known/smart-configuration")
    return [200, { token_endpoint: `${origin()}/token` }];
  if (!(state.tokens.get(headers.authorization) > nowS() + state.aheadS))
    return [401, outcome("The token has expired")];
  return fhir(method, url.replace(/^\/fhir\/?/, ""), body ? JSON.parse(body) : undefined);
}

const [key, cert, ca] = ["server.key", "server.pem", "ca.pem"].map((name) =>
  readFileSync(`${process.argv[2]}/${name}`),
);
const server = createServer({ key, cert, ca, requestCert: true }, async (request, response) => {
  const [status, content] = await answer(request, await text(request)).catch((error) => [
    400,
    normalizeOperationOutcome(error),
  ]);
  response.writeHead(status, { "Content-Type": "application/fhir+json" });
  response.end(JSON.stringify(content));
});
server.listen(0, "127.0.0.1", () => console.log(server.address().port));
process.stdin.on("close", () => process.exit()).resume();
