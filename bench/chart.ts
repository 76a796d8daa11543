import { median, rounded } from './figures.js';

/** Our rate over a peer's, once for each round. */
export interface Comparison {
  readonly title: string;
  readonly peer: string;
  readonly ratios: number[];
}

const [WIDTH, LABELS, ROW, TOP] = [860, 330, 26, 56];
const TICKS = [0.5, 1, 2, 4, 8, 16, 32, 64];

/** Bars from parity on a logarithmic scale, with each one's spread. */
export function drawChart(comparisons: Comparison[]): string {
  const x = (ratio: number): number => Math.round(LABELS + (Math.log2(ratio / 0.5) / 7.6) * (WIDTH - LABELS));
  const bottom = TOP + comparisons.length * ROW;
  const grid = TICKS.map(
    (tick) =>
      `<path d="M${x(tick)} ${TOP}V${bottom}" stroke="${tick === 1 ? '#475569' : '#e2e8f0'}"/>` +
      `<text x="${x(tick)}" y="${bottom + 18}" text-anchor="middle" fill="#475569">${tick}×</text>`,
  );
  const rows = comparisons.map(({ title, peer, ratios }, index) => {
    const [y, ratio, low, high] = [TOP + (index + 0.5) * ROW, median(ratios), Math.min(...ratios), Math.max(...ratios)];
    return [
      `<text x="${LABELS - 12}" y="${y + 4}" text-anchor="end">${title} <tspan fill="#64748b">vs ${peer}</tspan></text>`,
      `<path d="M${x(1)} ${y}H${x(ratio)}" stroke="${ratio < 1 ? '#94a3b8' : '#5eead4'}" stroke-width="16"/>`,
      `<path d="M${x(low)} ${y}H${x(high)}" stroke="#0f172a"/>`,
      `<text x="${x(Math.max(high, 1)) + 8}" y="${y + 4}" font-weight="600">${rounded(ratio)}×</text>`,
    ].join('');
  });
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${bottom + 32}" font-family="sans-serif" font-size="12" fill="#0f172a">`,
    `<rect width="100%" height="100%" fill="#fff"/>`,
    `<text x="16" y="24" font-size="15" font-weight="600">Our rate as a multiple of each peer's</text>`,
    `<text x="16" y="42" fill="#64748b">Bar: median of the rounds. Line: lowest to highest.</text>`,
    ...grid,
    ...rows,
    '</svg>\n',
  ].join('\n');
}
