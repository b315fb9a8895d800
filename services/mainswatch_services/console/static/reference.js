// The API's reference, drawn from its OpenAPI description.

import { pollCriticalLeaks } from "./critical_leaks.js";
import { h, update } from "./dom.js";
import { capital } from "./format.js";
import { chip, table } from "./parts.js";

const description = await (await fetch(new URL("../openapi.json", import.meta.url))).json();
const { schemas } = description.components;

function type(schema = {}) {
  const name = schema.$ref?.split("/").at(-1);
  const choices = schema.anyOf ?? schema.oneOf;
  if (name) return h("a", { href: `#${name}` }, name);
  if (choices) return choices.map((one, place) => [place > 0 && " or ", type(one)]);
  if (schema.enum || schema.const) return (schema.enum ?? [schema.const]).map((value) => JSON.stringify(value)).join(" | ");
  if (schema.items) return ["list of ", type(schema.items)];
  return schema.format ?? schema.type ?? "";
}

const prose = (text = "") => text.split("`").map((part, place) => (place % 2 ? h("code", part) : part));
const content = (body) => Object.entries(body.content ?? {}).map(([media, { schema }]) => [" ", media === "application/json" ? type(schema) : media]);
const named = (name, required) => h("code", required ? name : `${name}?`);

function operation({ route, method, description: text, parameters = [], requestBody, responses }) {
  const given = parameters.filter((one) => one.in !== "path").map((one) => [named(one.name, one.required), one.in, type(one.schema), prose(one.description)]);
  return h(
    "details",
    h("summary", chip(method.toUpperCase(), method === "get" ? "plain" : "info"), h("code", route), h("span.quiet", prose(text?.split("\n\n")[0]))),
    text?.split("\n\n").slice(1).map((paragraph) => h("p", prose(paragraph))),
    given.length > 0 && table(["Parameter", "In", "Type", "Meaning"], given),
    requestBody && h("p", "Body:", content(requestBody)),
    table(["Status", "Meaning", "Body"], Object.entries(responses).map(([status, one]) => [status, one.description, content(one)])),
  );
}

function schemaSection([name, { description: text, properties = {}, required = [] }]) {
  const rows = Object.entries(properties).map(([key, one]) => [named(key, required.includes(key)), type(one), prose(one.description)]);
  return h("section.block", { id: name }, h("h4", name), h("p.quiet", prose(text)), table(["Field", "Type", "Meaning"], rows));
}

const operations = Object.entries(description.paths).flatMap(([route, methods]) => Object.entries(methods).map(([method, one]) => ({ route, method, ...one })));
update(
  document.querySelector("main"),
  h("header", h("h1", `Mainswatch ${description.info.version} API`), h("a", { href: "openapi.json" }, "openapi.json")),
  [...Map.groupBy(operations, ({ tags }) => tags?.[0] ?? "other")].map(([tag, some]) => h("section.block", h("h2", capital(tag)), some.map(operation))),
  h("h2", "Schemas"),
  Object.entries(schemas).map(schemaSection),
);
pollCriticalLeaks();
