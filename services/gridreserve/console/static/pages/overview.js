import "../view.js";
