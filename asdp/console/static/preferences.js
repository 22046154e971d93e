// The theme, the alarm sound, and ticks marked data-remember. Each browser keeps its own.

const REPEAT_MS = 15000;

const root = document.documentElement;
const themeButton = document.getElementById("theme");
const soundButton = document.getElementById("sound");
const otherTheme = () => (root.dataset.theme === "dark" ? "light" : "dark");
const soundIsOn = () => localStorage.getItem("sound") === "on";

let audio, soundedAt = 0, wasLost = false;
let newest = Number(document.getElementById("tally")?.dataset.newest);

function updateButtons() {
  themeButton.textContent = otherTheme() === "dark" ? "Dark" : "Light";
  // A browser stays silent until the page has been touched.
  const blocked = audio?.state === "suspended" && !navigator.userActivation.hasBeenActive;
  if (soundButton) soundButton.textContent = !soundIsOn() ? "Sound off" : blocked ? "Sound: click to allow" : "Sound on";
}

function playSound(critical) {
  audio ??= new AudioContext();
  audio.resume();
  soundedAt = performance.now();
  (critical ? [880, 660, 880] : [520]).forEach((frequency, place) => {
    const tone = new OscillatorNode(audio, { frequency });
    tone.connect(new GainNode(audio, { gain: 0.15 })).connect(audio.destination);
    tone.start(audio.currentTime + place * 0.22);
    tone.stop(audio.currentTime + place * 0.22 + 0.18);
  });
}

themeButton.addEventListener("click", () => {
  localStorage.setItem("theme", (root.dataset.theme = otherTheme()));
  document.dispatchEvent(new Event("theme-changed"));
  updateButtons();
});

// Setting the default as well keeps the choice when the form is reset.
for (const tick of document.querySelectorAll("[data-remember]")) {
  const key = tick.dataset.remember;
  tick.checked = tick.defaultChecked = JSON.parse(localStorage.getItem(key)) ?? tick.defaultChecked;
  tick.addEventListener("change", () => localStorage.setItem(key, (tick.defaultChecked = tick.checked)));
}

if (soundButton) {
  if (soundIsOn()) audio = new AudioContext();
  soundButton.addEventListener("click", () => {
    const allowing = soundButton.textContent.includes("allow");
    localStorage.setItem("sound", allowing || !soundIsOn() ? "on" : "off");
    if (soundIsOn()) playSound(false);
    updateButtons();
  });
  // Silence must never mean that the platform has gone.
  setInterval(() => {
    const lost = document.body.dataset.live === "false";
    if (lost && soundIsOn() && (!wasLost || performance.now() - soundedAt > REPEAT_MS)) playSound(true);
    wasLost = lost;
  }, 500);
  document.addEventListener("page-updated", () => {
    const tally = document.getElementById("tally");
    const critical = tally.classList.contains("critical");
    const due = Number(tally.dataset.newest) > newest || (critical && performance.now() - soundedAt > REPEAT_MS);
    newest = Math.max(newest, Number(tally.dataset.newest));
    if (due && soundIsOn()) playSound(critical);
    if (!soundButton.matches(":active")) updateButtons();
  });
}
updateButtons();
