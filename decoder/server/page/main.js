import { setUpToken } from "./common.js";
import { setUpDictation } from "./dictation.js";
import { setUpEditor } from "./editor.js";
import { setUpFiles } from "./files.js";

setUpToken();
setUpEditor();
setUpDictation();
setUpFiles();
