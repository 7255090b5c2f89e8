// Draws one line of the method picker: the method's name, then its question or why it does not suit the data.
(window.dashMantineFunctions ??= {}).methodOption = ({ option, checked }) =>
  React.createElement(
    "div",
    { className: "method-option" },
    React.createElement("strong", null, option.label, checked ? " ✓" : ""),
    React.createElement("small", null, option.note),
  );
