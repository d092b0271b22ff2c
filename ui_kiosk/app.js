/** Starts the kiosk. Each file in areas/ names its screens by the addresses that show them. */

import { deliveryPages } from "./areas/delivery.js";
import { devicePages } from "./areas/device.js";
import { programmePages } from "./areas/programme.js";
import { reportsPages } from "./areas/reports.js";
import { reviewPages } from "./areas/review.js";
import { testingPages } from "./areas/testing.js";
import { worklistsPages } from "./areas/worklists.js";
import { Shell } from "./components/shell.js";
import { watchService } from "./core/service.js";
import { loadMessages } from "./core/text.js";
import { login } from "./screens/login.js";

const PAGES = {
  ...deliveryPages,
  ...devicePages,
  ...programmePages,
  ...reportsPages,
  ...reviewPages,
  ...testingPages,
  ...worklistsPages,
};

await loadMessages();
document.body.append(new Shell(PAGES, login));
watchService();
