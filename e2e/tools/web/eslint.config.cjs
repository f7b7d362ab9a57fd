"use strict";

const js = require("@eslint/js");
const globals = require("globals");

module.exports = [
  js.configs.recommended,
  { rules: { curly: "error", eqeqeq: "error", "no-var": "error", "prefer-const": "error" } },
  {
    files: ["operator/**/*.js"],
    languageOptions: { sourceType: "script", globals: globals.browser },
  },
  // A test's callbacks run in the page.
  {
    files: ["e2e/**/*.cjs"],
    languageOptions: { globals: { ...globals.node, ...globals.browser } },
  },
];
