import { setUpAccess } from "./access.js";
import { setUpDictation } from "./dictation.js";
import { setUpEditor } from "./editor.js";
import { setUpFiles } from "./files.js";
import { save, setUpKeeping } from "./keeping.js";

setUpAccess();
setUpEditor(save);
setUpKeeping();
setUpDictation();
setUpFiles();
