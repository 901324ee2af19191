"use strict";

// A centred equation is indented by the width of its number, which a phone cannot spare.
if (window.MathJax && innerWidth <= 600) MathJax.chtml = { displayAlign: "left", scale: 0.92 };

// A page opened from disk may not fetch other pages, so search results go without excerpts.
if (location.protocol === "file:") DOCUMENTATION_OPTIONS.SHOW_SEARCH_SUMMARY = false;
