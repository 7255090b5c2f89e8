// Draws one line of the method picker: the method's name, its question, and any reason it does not suit.
(window.dashMantineFunctions ??= {}).methodOption = ({ option, checked }) =>
  React.createElement(
    "div",
    { className: "method-option" },
    React.createElement("strong", null, option.label, checked ? " ✓" : ""),
    React.createElement("small", null, option.note),
  );
