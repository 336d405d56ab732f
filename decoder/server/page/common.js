// What the two halves of the page share: the server's address, its token, and saving text.

export const DOUBTFUL_BELOW = 0.5;
export const GONE = "The server cannot be reached. Check that it is running, and try again.";

export const element = (id) => document.getElementById(id);

let token = sessionStorage.getItem("token") ?? "";

function keepToken(value) {
  token = value;
  sessionStorage.setItem("token", value);
}

export function socketAddress() {
  const address = new URL(".", location.href);
  address.protocol = location.protocol === "https:" ? "wss:" : "ws:";
  if (token) address.searchParams.set("token", token);
  return address;
}

/** The server's JSON answer. An error's message is fit to show. */
export async function ask(path, options = {}) {
  const headers = token ? { Authorization: `Bearer ${token.replace(/[^!-~]/g, "?")}` } : {};
  const response = await fetch(path, { ...options, headers }).catch(() => null);
  const answer = await response?.json().catch(() => null);
  if (response?.ok && answer) return answer;
  if (response?.status === 401) {
    element("token-form").hidden = false;
    element("token").focus();
    throw new Error(token ? "That token is wrong." : "Enter the server's token first.");
  }
  if (answer?.error) throw new Error(`The server refused: ${answer.error.message}.`);
  throw new Error(response?.status === 413 ? "The file is too large for the server." : GONE);
}

export function setUpToken() {
  const linked = new URLSearchParams(location.hash.slice(1) || location.search).get("token");
  if (linked) {
    keepToken(linked);
    history.replaceState(null, "", location.pathname);
  }
  // A refusal brings up the form.
  ask("v1/models").catch(() => {});
  element("token-form").addEventListener("submit", async (event) => {
    event.preventDefault();
    keepToken(element("token").value.trim());
    try {
      await ask("v1/models");
      for (const problem of document.querySelectorAll("[role=alert]")) problem.textContent = "";
      element("token-form").hidden = true;
      element("record").focus();
    } catch (error) {
      element("token-problem").textContent = error.message;
    }
  });
}

export function download(name, text) {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([text], { type: "application/octet-stream" }));
  link.download = name;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}
