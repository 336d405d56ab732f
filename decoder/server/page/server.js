// Requests to the server, with its token. The message of every error here is fit to show.

import { tabValue } from "./common.js";

const GONE = "The server cannot be reached. Check that it is running.";
const QUESTION_MS = 10_000;

export const token = tabValue("token");
/** Sends "unauthorized" whenever a request is refused for its token. */
export const refusals = new EventTarget();

export class Unreachable extends Error {}
export class Unauthorized extends Error {}

export function socketAddress() {
  const address = new URL(".", location.href);
  address.protocol = location.protocol === "https:" ? "wss:" : "ws:";
  if (token.get()) address.searchParams.set("token", token.get());
  return address;
}

function refusal({ status, response }) {
  if (status === 401) {
    refusals.dispatchEvent(new Event("unauthorized"));
    return new Unauthorized(token.get() ? "That token is wrong." : "Enter the server's token first.");
  }
  if (response?.error) return new Error(`The server refused: ${response.error.message}.`);
  if (status === 413) return new Error("The file is too large for the proxy in front of the server.");
  if (status === 504) return new Error("The proxy in front of the server gave up waiting for it.");
  if (status === 0 || status === 502 || status === 503) return new Unreachable(GONE);
  return new Error(`The server's answer cannot be read (status ${status}).`);
}

/** The server's JSON answer to a GET, or to a POST of `form`. `onSent` hears what share of the form has gone. */
export function ask(path, { form, signal, onSent } = {}) {
  // Unlike fetch, this tells how far an upload has come.
  const request = new XMLHttpRequest();
  request.open(form ? "POST" : "GET", path);
  request.responseType = "json";
  request.timeout = form ? 0 : QUESTION_MS;
  if (token.get()) request.setRequestHeader("Authorization", `Bearer ${token.get().replace(/[^!-~]/g, "?")}`);
  if (onSent) request.upload.onprogress = ({ loaded, total }) => onSent(loaded / total);
  signal?.addEventListener("abort", () => request.abort());
  return new Promise((resolve, reject) => {
    request.onloadend = () => {
      if (request.status === 200 && request.response) resolve(request.response);
      else reject(refusal(request));
    };
    request.send(form);
  });
}

/** Why the server takes no requests, or "" if it does. */
export const whyUnusable = () => ask("v1/models").then(() => "", (error) => error.message);

/** A browser hides why a WebSocket was refused, so this asks in HTTP. */
export async function whyNoSocket() {
  try {
    await ask("v1/models");
    const health = await ask("health");
    return health.streams >= health.max_streams ? "The server is full." : "The server, or a proxy, refused the WebSocket.";
  } catch (error) {
    return error.message;
  }
}
