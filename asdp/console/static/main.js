import "./charts.js";
import "./clock.js";
import "./edit_conflicts.js";
import "./forms.js";
import "./keys.js";
import "./live_updates.js";
import "./preferences.js";
import "./selected_units.js";
