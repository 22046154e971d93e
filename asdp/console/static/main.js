import "./clock.js";
import "./feed.js";
import "./forms.js";
import "./keys.js";
import "./picked.js";
import "./preferences.js";
import "./stale.js";
