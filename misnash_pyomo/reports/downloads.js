// Saves columns as a CSV file, in the dialect that the reader's spreadsheet expects.
"use strict";

function download(title, columns) {
  const hasComma = (0.5).toLocaleString(navigator.language).includes(",");
  const field = (value, isSingle) => {
    if (typeof value === "string") {
      // A spreadsheet would run a name such as =A1 as a formula.
      const text = /^[=+\-@\t\r]/.test(value) ? `'${value}` : value;
      return `"${text.replaceAll('"', '""')}"`;
    }
    if (!Number.isFinite(value)) return "";
    const text = String(isSingle ? Number(value.toPrecision(7)) : value);
    return hasComma ? text.replace(".", ",") : text;
  };
  const rows = [columns.map(([heading]) => field(heading))];
  for (let row = 0; row < columns[0][1].length; row++) {
    rows.push(columns.map(([, values]) => field(values[row], values instanceof Float32Array)));
  }
  // The byte-order mark tells Excel that the file is UTF-8.
  const text = `\ufeff${rows.map((row) => row.join(hasComma ? ";" : ",")).join("\r\n")}\r\n`;
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([text], { type: "text/csv" }));
  link.download = `${title.toLowerCase().match(/[\p{L}\p{N}]+/gu).join("-").slice(0, 80)}.csv`;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}
