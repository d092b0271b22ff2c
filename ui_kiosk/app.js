/** Starts the kiosk. Each screen is named here by the address that shows it. */

import { Shell } from "./components/shell.js";
import { watchService } from "./core/service.js";
import { loadMessages } from "./core/text.js";
import { audit } from "./screens/audit.js";
import { calibrationFinish } from "./screens/calibration-finish.js";
import { calibration } from "./screens/calibration.js";
import { dailyCheck } from "./screens/daily-check.js";
import { destination } from "./screens/destination.js";
import { device } from "./screens/device.js";
import { exporting } from "./screens/export.js";
import { importing } from "./screens/import.js";
import { live } from "./screens/live.js";
import { login } from "./screens/login.js";
import { menu } from "./screens/menu.js";
import { move } from "./screens/move.js";
import { operators } from "./screens/operators.js";
import { options } from "./screens/options.js";
import { outbox } from "./screens/outbox.js";
import { patientForm } from "./screens/patient-form.js";
import { patientRecord } from "./screens/patient.js";
import { patients } from "./screens/patients.js";
import { peaks } from "./screens/peaks.js";
import { display } from "./screens/display.js";
import { prepare } from "./screens/prepare.js";
import { programme } from "./screens/programme.js";
import { protocols } from "./screens/protocols.js";
import { result } from "./screens/result.js";
import { review } from "./screens/review.js";
import { rigSetup } from "./screens/rig-setup.js";
import { rig } from "./screens/rig.js";
import { rules } from "./screens/rules.js";
import { site } from "./screens/site.js";
import { spotCheck } from "./screens/spot-check.js";
import { tests } from "./screens/tests.js";
import { tokens } from "./screens/tokens.js";

/** @type {Record<string, Page>} */
const PAGES = {
  audit,
  calibration,
  "calibration-finish": calibrationFinish,
  "daily-check": dailyCheck,
  destination,
  device,
  display,
  export: exporting,
  import: importing,
  live,
  menu,
  move,
  operators,
  options,
  outbox,
  patient: patientRecord,
  "patient-form": patientForm,
  patients,
  peaks,
  prepare,
  programme,
  protocols,
  result,
  review,
  rig,
  "rig-setup": rigSetup,
  rules,
  site,
  "spot-check": spotCheck,
  tests,
  tokens,
};

await loadMessages();
document.body.append(new Shell(PAGES, login));
watchService();
