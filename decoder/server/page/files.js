// Transcribing a file, and playing it beside its words.

import { DOUBTFUL_BELOW, ask, download, element } from "./common.js";

// A little lead-in, so that the word's first sound is heard.
const LEAD_SECONDS = 0.05;
const PARAGRAPH_PAUSE_SECONDS = 2;

const player = element("player"), list = element("words");
const status = element("file-status"), problem = element("file-problem");
let upload = null, shown = null;

async function transcribe(file) {
  upload?.abort();
  const own = (upload = new AbortController());
  const form = new FormData();
  form.append("response_format", "verbose_json");
  form.append("timestamp_granularities[]", "word");
  form.append("include[]", "subtitles");
  form.append("written", "true");
  form.append("file", file);
  player.pause();
  element("result").hidden = true;
  problem.textContent = "";
  status.textContent = `Transcribing ${file.name}…`;
  try {
    show(file, await ask("v1/audio/transcriptions", { method: "POST", body: form, signal: own.signal }));
  } catch (error) {
    if (own.signal.aborted) return;
    status.textContent = "";
    problem.textContent = `${file.name}: ${error.message}`;
  }
}

function show(file, { text, words, subtitles }) {
  shown = { stem: file.name.replace(/\.[^.]*$/, ""), words, texts: { txt: text + "\n", ...subtitles } };
  status.textContent = `${file.name}: ${words.length === 1 ? "1 word" : `${words.length || "no"} words`}`;
  list.replaceChildren();
  words.forEach(({ word, start, probability }, place) => {
    if (place) list.append(start - words[place - 1].end > PARAGRAPH_PAUSE_SECONDS ? "\n" : " ");
    const span = document.createElement("span");
    span.textContent = word;
    span.setAttribute("role", "button");
    // The whole transcript is one stop of the Tab key.
    span.tabIndex = place ? -1 : 0;
    span.dataset.start = start;
    span.classList.toggle("doubtful", probability < DOUBTFUL_BELOW);
    list.append(span);
  });
  URL.revokeObjectURL(player.src);
  player.src = URL.createObjectURL(file);
  element("result").hidden = !words.length;
}

function focusOn(span) {
  list.querySelector("[tabindex='0']").tabIndex = -1;
  span.tabIndex = 0;
  span.focus();
}

function playFrom(span) {
  focusOn(span);
  player.currentTime = Math.max(0, span.dataset.start - LEAD_SECONDS);
  // The player's error event reports what it cannot play.
  player.play().catch(() => {});
}

function onKey(event) {
  const span = event.target.closest("span");
  if (!span) return;
  const moves = {
    ArrowLeft: span.previousElementSibling,
    ArrowRight: span.nextElementSibling,
    Home: list.firstElementChild,
    End: list.lastElementChild,
  };
  if (event.key === "Enter" || event.key === " ") playFrom(span);
  else if (moves[event.key]) focusOn(moves[event.key]);
  else return;
  event.preventDefault();
}

function markPlaying() {
  const now = player.currentTime + 2 * LEAD_SECONDS;
  list.querySelector(".playing")?.classList.remove("playing");
  if (!player.ended) list.children[shown.words.findLastIndex(({ start }) => start <= now)]?.classList.add("playing");
}

function setUpDropping() {
  const hasFiles = (event) => event.dataTransfer.types.includes("Files");
  document.addEventListener("dragover", (event) => {
    if (!hasFiles(event)) return;
    event.preventDefault();
    document.body.classList.add("dragging");
  });
  document.addEventListener("dragleave", () => document.body.classList.remove("dragging"));
  document.addEventListener("drop", (event) => {
    if (!hasFiles(event)) return;
    event.preventDefault();
    document.body.classList.remove("dragging");
    transcribe(event.dataTransfer.files[0]);
  });
}

export function setUpFiles() {
  setUpDropping();
  const chooser = element("file");
  element("choose").addEventListener("click", () => chooser.click());
  chooser.addEventListener("change", () => {
    if (chooser.files.length) transcribe(chooser.files[0]);
    chooser.value = "";
  });
  list.addEventListener("click", ({ target }) => target.dataset.start && playFrom(target));
  list.addEventListener("keydown", onKey);
  player.addEventListener("timeupdate", markPlaying);
  player.addEventListener("error", () => (problem.textContent = "This browser cannot play the file."));
  for (const button of document.querySelectorAll("[data-download]")) {
    const kind = button.dataset.download;
    button.addEventListener("click", () => download(`${shown.stem}.${kind}`, shown.texts[kind]));
  }
}
