// The first contact with the server: its token, from a link or the form, and then what it can do.

import { element } from "./common.js";
import { offerLanguages } from "./languages.js";
import { Unauthorized, ask, refusals, token } from "./server.js";

const form = element("token-form"), field = element("token"), problem = element("token-problem");

/** URLSearchParams would read "+" as a space, and end the token at "&". */
function takeLinkedToken() {
  const [, linked] = location.hash.match(/^#token=(.+)/) ?? location.search.match(/[?&]token=([^&]+)/) ?? [];
  if (!linked) return false;
  try {
    token.set(decodeURIComponent(linked));
  } catch {
    token.set(linked);
  }
  history.replaceState(null, "", location.pathname);
  return true;
}

function askForToken() {
  problem.textContent ||= token.get() && "The server does not take the token that this tab has.";
  if (!form.hidden) return;
  form.hidden = false;
  field.focus();
}

async function greet(whenWrong = "") {
  const offered = token.get();
  try {
    offerLanguages((await ask("v1/models")).languages ?? []);
  } catch (error) {
    const reason = (error instanceof Unauthorized && whenWrong) || error.message;
    if (offered && offered === token.get()) problem.textContent = reason;
    return;
  }
  if (form.hidden) return;
  form.hidden = true;
  field.value = problem.textContent = element("dictation-problem").textContent = "";
  element("record").focus();
}

export function setUpAccess() {
  const wrongLink = "The token in the link is wrong.";
  refusals.addEventListener("unauthorized", askForToken);
  greet(takeLinkedToken() ? wrongLink : "");
  // A link that differs only after "#" does not load the page again.
  addEventListener("hashchange", () => takeLinkedToken() && greet(wrongLink));
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    token.set(field.value.trim());
    greet();
  });
}
