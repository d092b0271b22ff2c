import { backup } from "../screens/backup.js";
import { calibrationFinish } from "../screens/calibration-finish.js";
import { calibration } from "../screens/calibration.js";
import { dailyCheck } from "../screens/daily-check.js";
import { device } from "../screens/device.js";
import { operators } from "../screens/operators.js";
import { rigSetup } from "../screens/rig-setup.js";
import { rig } from "../screens/rig.js";
import { site } from "../screens/site.js";
import { space } from "../screens/space.js";
import { spotCheck } from "../screens/spot-check.js";
import { tokens } from "../screens/tokens.js";

/** @type {Record<string, Page>} */
export const devicePages = {
  backup,
  "calibration-finish": calibrationFinish,
  calibration,
  "daily-check": dailyCheck,
  device,
  operators,
  "rig-setup": rigSetup,
  rig,
  site,
  space,
  "spot-check": spotCheck,
  tokens,
};
