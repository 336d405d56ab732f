// A file's transcript, beside a player that follows it.

import { DOUBTFUL_BELOW, copyOfTemplate, download, keepInView } from "./common.js";
import { paragraphsOf, plainText } from "./paragraphs.js";

// A little lead-in, so that the word's first sound is heard.
const LEAD_SECONDS = 0.05;

function summaryOf({ words = [], segments = [] }) {
  const [count, unit] = words.length || !segments.length ? [words.length, "word"] : [segments.length, "segment"];
  return `${count || "No"} ${unit}${count === 1 ? "" : "s"}`;
}

export class Transcript {
  node = copyOfTemplate("transcript");
  #list = this.node.querySelector(".words");
  #player = this.node.querySelector("video");
  #address;
  // For each word, its element and its time.
  #spans = [];
  #starts = [];
  #playing;

  constructor(file, answer) {
    const paragraphs = paragraphsOf(answer), stem = file.name.replace(/\.[^.]*$/, "");
    const texts = { txt: plainText(answer.text, paragraphs), ...answer.subtitles };
    this.summary = summaryOf(answer);
    this.node.hidden = !paragraphs.length;
    for (const paragraph of paragraphs) this.#addParagraph(paragraph);
    this.#list.addEventListener("click", ({ target }) => this.#playFrom(this.#spans.indexOf(target)));
    this.#list.addEventListener("keydown", (event) => this.#onKey(event));
    for (const button of this.node.querySelectorAll("[data-download]")) {
      const kind = button.dataset.download;
      button.addEventListener("click", () => download(`${stem}.${kind}`, texts[kind]));
    }
    this.#address = URL.createObjectURL(file);
    this.#setUpPlayer();
  }

  close() {
    this.#player.pause();
    URL.revokeObjectURL(this.#address);
  }

  #addParagraph({ speaker, words }) {
    const paragraph = this.#list.appendChild(document.createElement("p"));
    if (speaker !== "") paragraph.append(Object.assign(document.createElement("b"), { textContent: `${speaker}:` }), " ");
    for (const { spelling, space, start, probability } of words) {
      const span = document.createElement("span");
      span.textContent = spelling;
      span.setAttribute("role", "button");
      // The whole transcript is one stop of the Tab key.
      span.tabIndex = this.#spans.length ? -1 : 0;
      span.classList.toggle("doubtful", (probability ?? 1) < DOUBTFUL_BELOW);
      paragraph.append(space, span);
      this.#spans.push(span);
      this.#starts.push(start);
    }
  }

  #setUpPlayer() {
    const player = this.#player;
    player.src = this.#address;
    player.ontimeupdate = () => this.#markPlaying();
    player.onplay = () => document.querySelectorAll("audio, video").forEach((other) => other !== player && other.pause());
    player.onerror = () => {
      player.hidden = true;
      this.node.querySelector(".help").textContent = "This browser cannot play the file.";
    };
    // Only the contents tell whether a file has a picture.
    player.onloadedmetadata = () => {
      player.hidden = false;
      if (player.videoWidth !== 0) return;
      this.#player = Object.assign(new Audio(), { controls: true, preload: "metadata" });
      player.replaceWith(this.#player);
      this.#setUpPlayer();
    };
  }

  #focusOn(place) {
    this.#list.querySelector("[tabindex='0']").tabIndex = -1;
    this.#spans[place].tabIndex = 0;
    this.#spans[place].focus();
  }

  #playFrom(place) {
    if (place < 0) return;
    this.#focusOn(place);
    this.#player.currentTime = Math.max(0, this.#starts[place] - LEAD_SECONDS);
    // The player's error event reports what it cannot play.
    this.#player.play().catch(() => {});
  }

  #onKey(event) {
    const place = this.#spans.indexOf(event.target);
    if (place < 0) return;
    const next = { ArrowLeft: place - 1, ArrowRight: place + 1, Home: 0, End: this.#spans.length - 1 }[event.key];
    if (event.key === "Enter" || event.key === " ") this.#playFrom(place);
    else if (this.#spans[next]) this.#focusOn(next);
    else return;
    event.preventDefault();
  }

  #markPlaying() {
    const now = this.#player.currentTime + 2 * LEAD_SECONDS, starts = this.#starts;
    // Where speakers overlap, the words are not in the order of their times.
    const latest = starts.reduce((best, start, place) => (start > now || start < starts[best] ? best : place), -1);
    const span = this.#player.ended ? undefined : this.#spans[latest];
    if (span === this.#playing) return;
    this.#playing?.classList.remove("playing");
    this.#playing = span;
    span?.classList.add("playing");
    if (span) keepInView(this.#list, span);
  }
}
