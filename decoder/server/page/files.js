// The queue of files. Each has a row with its progress, and then its transcript or the reason why it has none.

import { copyOfTemplate, element, setText, warnBeforeLeaving } from "./common.js";
import { languageField } from "./languages.js";
import { Transcript } from "./transcript.js";
import { transcribe } from "./upload.js";

// Files go one at a time, so that the first is soon done and the server's other places stay free.
let queue = Promise.resolve();
const unfinished = new Set();

class Row {
  #node = copyOfTemplate("file-row");
  #file;
  #cancelling;
  #transcript;

  constructor(file, isFolder) {
    this.#file = file;
    this.#part("name").textContent = file.name;
    this.#part("cancel").addEventListener("click", () => this.#cancel());
    this.#part("retry").addEventListener("click", () => this.#enqueue());
    this.#part("remove").addEventListener("click", () => this.#remove());
    element("files").append(this.#node);
    if (isFolder) this.#settle({ problem: "This is a folder. Open it, and drop the files that are in it." });
    else this.#enqueue();
  }

  #part(name) {
    return this.#node.querySelector(`.${name}`);
  }

  #showProgress(status, share) {
    setText(this.#part("status"), status);
    if (share === undefined) this.#part("progress").removeAttribute("value");
    else this.#part("progress").value = share;
  }

  #showControls({ isBusy, canRetry }) {
    const hadFocus = this.#part("heading").contains(document.activeElement);
    this.#part("progress").hidden = this.#part("cancel").hidden = !isBusy;
    this.#part("remove").hidden = isBusy;
    this.#part("retry").hidden = !canRetry;
    if (hadFocus) this.#part("name").focus();
  }

  #enqueue() {
    const { signal } = (this.#cancelling = new AbortController()), fields = languageField();
    unfinished.add(this);
    this.#part("problem").textContent = "";
    this.#showControls({ isBusy: true });
    this.#showProgress("Waiting", 0);
    queue = queue.then(() => signal.aborted || this.#run(fields, signal));
  }

  async #run(fields, signal) {
    try {
      this.#showProgress("Uploading…", 0);
      const answer = await transcribe(this.#file, fields, signal, (status, share) => this.#showProgress(status, share));
      this.#transcript = new Transcript(this.#file, answer);
      this.#node.append(this.#transcript.node);
      this.#settle({ status: this.#transcript.summary });
    } catch (error) {
      if (!signal.aborted) this.#settle({ problem: error.message, canRetry: true });
    }
  }

  #settle({ status = "", problem = "", canRetry = false }) {
    unfinished.delete(this);
    this.#part("status").textContent = status;
    this.#part("problem").textContent = problem;
    this.#showControls({ isBusy: false, canRetry });
    if (status) element("file-news").textContent = `${this.#file.name}: ${status}`;
  }

  #cancel() {
    this.#cancelling.abort();
    this.#settle({ status: "Cancelled", canRetry: true });
  }

  #remove() {
    this.#transcript?.close();
    this.#node.remove();
    element("choose").focus({ preventScroll: true });
  }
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
    for (const item of event.dataTransfer.items) {
      const file = item.getAsFile();
      if (file) new Row(file, item.webkitGetAsEntry()?.isDirectory);
    }
  });
}

export function setUpFiles() {
  setUpDropping();
  warnBeforeLeaving(() => unfinished.size);
  const chooser = element("file");
  element("choose").addEventListener("click", () => chooser.click());
  chooser.addEventListener("change", () => {
    for (const file of chooser.files) new Row(file);
    chooser.value = "";
  });
}
