// Having the server transcribe one file.

import { minutesAndSeconds, randomName } from "./common.js";
import { Unreachable, ask, whyUnusable } from "./server.js";

const PROGRESS_MS = 1000;

/** A browser reports a file that it cannot read as a failure of the network, so this looks first. */
async function checkReadable(file) {
  try {
    await file.slice(0, 1).arrayBuffer();
  } catch {
    throw new Error("This cannot be read. It may be a folder, or have been moved or changed.");
  }
}

function formOf(file, fields) {
  const form = new FormData();
  form.append("response_format", "verbose_json");
  form.append("timestamp_granularities[]", "word");
  form.append("include[]", "subtitles");
  form.append("written", "true");
  form.append("each_channel", "auto");
  for (const [name, value] of Object.entries(fields)) form.append(name, value);
  form.append("file", file);
  return form;
}

/** Resolves to the server's `verbose_json`. `onProgress` is given a status, and the share that is done if it is known. */
export async function transcribe(file, fields, signal, onProgress) {
  await checkReadable(file);
  // A server that refuses in the middle of an upload cuts it off, and the browser may then not show the reason.
  const { max_upload_mb: limit = Infinity } = await ask("v1/models", { signal });
  if (file.size > limit * 1e6) throw new Error(`The file is over the server's limit of ${limit} MB (--max-upload-mb).`);
  signal.throwIfAborted();

  const id = randomName();
  let isSent = false, isOver = false;
  async function followDecoding() {
    // Behind a proxy, the question may reach a server that does not have this upload.
    const { decoded, duration } = await ask(`v1/audio/progress/${id}`).catch(() => ({}));
    if (isOver) return;
    if (duration) onProgress(`Transcribing: ${minutesAndSeconds(decoded)} of ${minutesAndSeconds(duration)}`, decoded / duration);
    setTimeout(() => isOver || followDecoding(), PROGRESS_MS);
  }
  function onSent(share) {
    if (share < 1) return onProgress(`Uploading: ${Math.floor(100 * share)} %`, share);
    if (isSent) return;
    isSent = true;
    onProgress("Transcribing…");
    setTimeout(() => isOver || followDecoding(), PROGRESS_MS);
  }

  try {
    return await ask("v1/audio/transcriptions", { form: formOf(file, { ...fields, progress_id: id }), signal, onSent });
  } catch (error) {
    if (signal.aborted || !(error instanceof Unreachable)) throw error;
    throw new Error((await whyUnusable()) || "The connection broke before the transcript came.");
  } finally {
    isOver = true;
  }
}
