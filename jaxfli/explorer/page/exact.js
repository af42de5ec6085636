// Decimals with more digits than a float, as BigInt counts of 1e-160.

const PLACES = 160;
const DECIMAL = /^([+-]?)(?=\.?\d)(\d*)\.?(\d*)(?:e([+-]?\d{1,3}))?$/i;

export const power = (exponent) => 10n ** BigInt(Math.max(PLACES + exponent, 0));

/** Null if the text is not a decimal number. */
export function parse(text) {
  const match = DECIMAL.exec(text.trim().replaceAll("−", "-"));
  if (!match) return null;
  const [, sign, whole, part, exponent = 0] = match;
  return (BigInt(sign + whole + part) * power(Number(exponent))) / 10n ** BigInt(part.length);
}

export const fromFloat = (x) => parse(String(x));
export const toFloat = (value) => Number(`${value}e-${PLACES}`);

/** The nearest multiple of `unit`. */
export function round(value, unit) {
  return ((value + (value < 0n ? -unit : unit) / 2n) / unit) * unit;
}

/** Every digit, and no more. */
export function format(value) {
  if (value === 0n) return "0";
  const [sign, all] = value < 0n ? ["-", String(-value)] : ["", String(value)];
  const [digits, exponent] = [all.replace(/0+$/, ""), all.length - 1 - PLACES];
  const pointed = (whole, part) => sign + whole + (part && `.${part}`);
  if (exponent < -5 || exponent > 5) return `${pointed(digits[0], digits.slice(1))}e${exponent}`;
  if (exponent < 0) return pointed("0", "0".repeat(-exponent - 1) + digits);
  return pointed(all.slice(0, exponent + 1), digits.slice(exponent + 1));
}

/** For reading only: "-2e-21" as "−2×10⁻²¹". */
export function typeset(text) {
  const [digits, exponent] = String(text).split("e");
  const raised = (sign) => (sign === "-" ? "⁻" : "⁰¹²³⁴⁵⁶⁷⁸⁹"[sign]);
  const scale = exponent ? `×10${[...String(Number(exponent))].map(raised).join("")}` : "";
  return (digits + scale).replace("-", "−").replace(/^(−?)1×/, "$1");
}

export const rounded = (x, digits) => typeset(format(parse(x.toPrecision(digits))));
