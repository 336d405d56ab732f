// The microphone as blocks of 16-bit samples.

import { whyUnusable } from "./server.js";

const PROBLEMS = {
  NotAllowedError: "The microphone was refused. Allow it in the browser's settings for this site, and try again.",
  NotFoundError: "No microphone was found. Connect one, and try again.",
  NotReadableError: "The microphone cannot be opened. Another program may be using it.",
};
// An audio thread that the system has paused may never hand over its last block.
const LAST_BLOCK_MS = 1000;
const RESUME_MS = 10_000;

/** Firefox waits for ever if the computer has no sound output, even though nothing is played. */
function resume(context) {
  return new Promise((resolve, reject) => {
    context.resume().then(resolve, reject);
    setTimeout(() => reject(new Error("the browser's audio does not start. It may need a sound output.")), RESUME_MS);
  });
}

/** Resolves to the `rate`, and to `start(onBlock, onLost)`, `finish` and `close`. An error's message is fit to show. */
export async function openMicrophone() {
  if (!navigator.mediaDevices) {
    throw new Error("Browsers give the microphone only to pages on https or localhost. Files still work.");
  }
  // The recognizer removes noise itself, and does better on speech that is left as it is.
  const audio = { channelCount: 1, echoCancellation: false, noiseSuppression: false, autoGainControl: false };
  const media = await navigator.mediaDevices.getUserMedia({ audio }).catch((error) => {
    throw new Error(PROBLEMS[error.name] ?? `The microphone cannot be used: ${error.message}`);
  });
  // Larger buffers drop fewer samples on a busy machine.
  const context = new AudioContext({ latencyHint: "playback" });
  const [track] = media.getAudioTracks();
  let capture, onLastBlock;

  function close() {
    if (capture) capture.port.onmessage = null;
    track.onended = context.onstatechange = null;
    track.stop();
    if (context.state !== "closed") context.close();
  }

  try {
    await context.audioWorklet.addModule(new URL("capture.js", import.meta.url));
    await resume(context);
  } catch (error) {
    close();
    // The module comes from the server, which may be gone.
    throw new Error((await whyUnusable()) || `The microphone cannot be used: ${error.message}`);
  }
  return {
    rate: context.sampleRate,
    /** `onLost` is given a sentence that says why no more blocks will come. */
    start(onBlock, onLost) {
      const mono = { numberOfOutputs: 0, channelCount: 1, channelCountMode: "explicit" };
      capture = new AudioWorkletNode(context, "capture", mono);
      capture.port.onmessage = ({ data }) => {
        onBlock(data);
        if (data.isLast) onLastBlock();
      };
      track.onended = () => onLost("The microphone was disconnected.");
      context.onstatechange = () => context.state !== "running" && onLost("The system paused the microphone.");
      context.createMediaStreamSource(media).connect(capture);
    },
    /** Pass on what is left of the last block, and close. */
    async finish() {
      await new Promise((resolve) => {
        onLastBlock = resolve;
        setTimeout(resolve, LAST_BLOCK_MS);
        capture.port.postMessage("flush");
      });
      close();
    },
    close,
  };
}
