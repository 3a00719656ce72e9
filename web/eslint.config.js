import js from "@eslint/js";

const markup = "MemberExpression[property.name=/^(innerHTML|outerHTML|insertAdjacentHTML|setHTMLUnsafe)$/], Property[key.name=/^(inner|outer)HTML$/]";

export default [
  js.configs.recommended,
  {
    rules: {
      "eqeqeq": "error",
      "prefer-const": "error",
      // The type checker knows the globals.
      "no-undef": "off",
      "no-restricted-syntax": ["error", { selector: markup, message: "Text from an image must stay text." }],
    },
  },
  {
    // These are joined into one script, and share their top-level names.
    files: ["page/*.js"],
    languageOptions: { sourceType: "script" },
    rules: { "no-unused-vars": ["error", { vars: "local" }] },
  },
];
