// Figures as an instrument shows them: as many digits as the uncertainty supports.

const minus = (text) => text.replace(/^-(?=[0.]*$)/, "").replace("-", "−");

// The same quantity in kW or kW/K, where `value` is large.
export function fitted(quantity, value) {
  const large = /^W(\/K)?$/.test(quantity.shown) && Math.abs(value * quantity.scale) >= 1e4;
  return large ? { ...quantity, shown: `k${quantity.shown}`, scale: quantity.scale / 1000 } : quantity;
}

export function digits(quantity, value, u95) {
  if (value == null) return { value: "–", u95: "" };
  const size = Math.abs((u95 || value) * quantity.scale) || 1;
  const supported = Math.min(Math.max((u95 ? 1 : 2) - Math.floor(Math.log10(size)), 0), 5);
  const decimals = { "°C": 2, "%": 1 }[quantity.shown] ?? supported;
  const show = (x) => minus((x * quantity.scale).toFixed(decimals));
  return { value: show(value), u95: u95 ? `± ${show(u95)}` : "" };
}

export function withUnit(quantity, value) {
  const shown = fitted(quantity, value);
  return value == null ? "–" : `${digits(shown, value).value} ${shown.shown}`.trim();
}

export const heading = (quantity) => (quantity.shown ? `${quantity.label} (${quantity.shown})` : quantity.label);

export function span(seconds) {
  const [size, unit] = [[86400, "days"], [3600, "h"], [60, "min"]].find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return `${Math.round(seconds / size)} ${unit}`;
}

const PARTS = { day: "numeric", month: "short", hour: "2-digit", minute: "2-digit" };
const [THIS_YEAR, ANY_YEAR] = [PARTS, { ...PARTS, year: "numeric" }].map((parts) => new Intl.DateTimeFormat("en-GB", parts));

export function moment(time) {
  const date = new Date(time);
  return (date.getFullYear() === new Date().getFullYear() ? THIS_YEAR : ANY_YEAR).format(date);
}
