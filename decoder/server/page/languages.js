// The choice of language, for a server whose model knows several.

import { element, tabValue } from "./common.js";

const menu = element("language"), remembered = tabValue("language");
const names = new Intl.DisplayNames("en", { type: "language" });

function nameOf(code) {
  try {
    return names.of(code);
  } catch {
    return code;
  }
}

export function offerLanguages(codes) {
  const options = codes.map((code) => new Option(nameOf(code), code, false, code === remembered.get()));
  options.sort((one, other) => one.text.localeCompare(other.text));
  menu.replaceChildren(new Option("Automatic", ""), ...options);
  menu.onchange = () => remembered.set(menu.value);
  element("language-choice").hidden = !codes.length;
}

/** The field to add to a request. There is none if the choice is left to the server. */
export const languageField = () => (menu.value ? { language: menu.value } : {});
