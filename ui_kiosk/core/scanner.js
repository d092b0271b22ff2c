/** A barcode scanner is a keyboard that types a code quickly and presses Enter. */

const LONGEST_GAP_MS = 500;

/** Hears codes typed while no field has the focus. @param {(code: string) => unknown} onScan */
export function listenForScans(onScan) {
  let code = "";
  let lastMs = 0;
  addEventListener("keydown", (event) => {
    const inField = event.target instanceof Element && event.target.matches("input.typed");
    if (inField || event.metaKey || (event.ctrlKey && !event.altKey)) return;
    if (event.timeStamp - lastMs > LONGEST_GAP_MS) code = "";
    lastMs = event.timeStamp;
    if (code && ["Enter", "Tab"].includes(event.key)) {
      event.preventDefault(); // Or the scanner's Enter would press whichever button has the focus.
      onScan(code.trim());
      code = "";
    } else if (event.key.length === 1 && (code || event.key !== " ")) {
      event.preventDefault();
      code += event.key;
    }
  });
}
