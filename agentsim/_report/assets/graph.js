// The network panel: agents, links, and the messages on them.

const MOST_ARROWS = 600, MOST_DRAWN = 5000, MOST_NAMED = 60, MOST_DETAILED = 14;
const FADE = 0.9; // beats for which a drop stays in sight
const linkKey = (a, b) => a * agents.length + b;
const twoWay = new Set(links.map((link) => linkKey(link.receiver, link.sender)));
const busiest = extent([1, ...links.map((link) => link.messages)])[1];
const lossOf = (link) => link.dropped / Math.max(link.messages + link.duplicated, 1);
const worstLoss = extent([0, ...links.map(lossOf)])[1];
const reach = [0, 1].map((axis) => extent(log.points.map((point) => point[axis]))[1] || 1);

function drawGraph(view) {
  const pen = new Pen($("graph")), { scene, beat, followed } = view;
  const radius = clamp(62 / Math.sqrt(agents.length), 1.5, 19), detailed = agents.length <= MOST_DETAILED && pen.width > 480;
  const room = [pen.width / 2 - radius - (detailed ? 112 : 40), pen.height / 2 - radius - (detailed ? 34 : 16)];
  const scale = Math.min(room[0] / reach[0], room[1] / reach[1]);
  const stretch = Math.min(room[0] / reach[0], 1.2 * scale);
  const places = log.points.map(([x, y]) => [pen.width / 2 + stretch * x, pen.height / 2 - scale * y]);
  $("graph").agentAt = (x, y) => places.findIndex(([a, b]) => Math.hypot(a - x, b - y) <= radius + 4);

  /** The point a fraction along a link, rim to rim. Two-way links bow apart. */
  function along(a, b, fraction) {
    const [x, y] = places[a], dx = places[b][0] - x, dy = places[b][1] - y;
    const rim = Math.min((radius + 2) / Math.hypot(dx, dy), 0.45), t = rim + fraction * (1 - 2 * rim);
    const bow = twoWay.has(linkKey(a, b)) ? 0.17 * t * (1 - t) : 0;
    return [x + t * dx - bow * dy, y + t * dy + bow * dx];
  }
  const emphasis = ({ sender, receiver }) => (followed < 0 || followed === sender || followed === receiver ? 1 : 0.35);
  const out = new Map(outagesAt(timeOf(view)).flatMap((o) => o.targets.map((target) => [String(target), o.kind])));

  const thin = Math.min(1, Math.sqrt(80 / links.length));
  for (const link of links.slice(0, MOST_DRAWN)) {
    const { sender, receiver } = link, style = { stroke: colour.link, width: 1.4 * thin, alpha: emphasis(link) };
    if (!(scene.animated && messages.length) && link.messages !== null) {
      style.width = (0.5 + 1.8 * link.messages / busiest) * thin;
      style.stroke = `color-mix(in srgb, ${colour.drop} ${100 * lossOf(link) / Math.max(worstLoss, 0.3)}%, ${colour.link})`;
    }
    if (out.has(`${sender},${receiver}`)) Object.assign(style, { stroke: colour.drop, dash: [3, 5] });
    const fractions = links.length > MOST_ARROWS ? [0, 0.5, 1] : [0, 0.12, 0.25, 0.37, 0.5, 0.63, 0.75, 0.88, 0.98];
    pen.line(fractions.map((fraction) => along(sender, receiver, fraction)), style);
    if (links.length <= MOST_ARROWS) arrowhead(pen, along(sender, receiver, 0.9), along(sender, receiver, 1), 4 + radius / 3, style);
  }

  const size = clamp(radius / 3.2, 1.5, 5.5);
  for (const message of scene.animated ? messagesBetween(beat - FADE, beat).slice(-MOST_DRAWN) : []) {
    const fraction = (Math.min(beat, message.ends) - message.leaves) / (message.lands - message.leaves || 1);
    const { sender, receiver, kind } = message, alpha = emphasis(message);
    const at = (f) => (kind === "ack" ? along(receiver, sender, 1 - Math.max(f, 0)) : along(sender, receiver, Math.max(f, 0)));
    if (beat < message.ends) {
      pen.line([at(fraction - 0.12), at(fraction)], { stroke: colour[message.look], width: size * 0.6, alpha: alpha * 0.35 });
      marker(pen, at(fraction), message.look, size, alpha);
    } else if (message.lost) {
      const left = 1 - (beat - message.ends) / FADE;
      pen.cross(at(fraction), size * 1.15, { stroke: colour.drop, width: size / 2, alpha: alpha * Math.sqrt(Math.max(left, 0)) });
    }
  }

  for (const agent of agents.slice(0, MOST_DRAWN)) {
    const { index, label } = agent, place = places[index], round = roundAt(agent, view), state = out.get(String(index));
    if (round?.flag) pen.disc(place, radius * 1.24, { stroke: colour.flag, width: radius / 6 });
    const fill = state ? colour.link : agentColour(index), alpha = followed < 0 || followed === index ? 1 : 0.55;
    pen.disc(place, radius, { fill: colour.paper });
    pen.disc(place, radius, { fill, alpha });
    if (agents.length > MOST_NAMED && index !== followed) continue;
    const inside = label.length <= radius / 4;
    if (inside) pen.text(label, place, { fill: colour.paper, size: Math.max(9, radius * 0.72), weight: 600 });
    const lines = [!inside && shorten(label, 16), state && { pause: "paused", crash: "crashed" }[state]];
    if (round && (detailed || index === followed)) lines.push(`w = ${number(round.w, 4)}`, `v = ${number(round.v, 2)}`);
    caption(pen, place, radius, lines.filter(Boolean), detailed);
  }
  const partly = Math.max(links.length, agents.length) > MOST_DRAWN ? `; only the first ${whole(MOST_DRAWN)} agents and links` : "";
  const totals = links[0]?.messages ? `whole run: wider is more messages${worstLoss ? `, redder is more loss (up to ${number(100 * worstLoss, 2)}%)` : ""}` : "";
  $("graph-hint").textContent = (scene.animated && messages.length ? "click an agent to follow it" : totals) + partly;
}

/** Lines of text beside an agent, on the side away from the centre. */
function caption(pen, [x, y], radius, lines, roomy) {
  const dx = x - pen.width / 2, dy = y - pen.height / 2, gap = 1.3 * radius + 4;
  const beside = roomy && Math.abs(dx) > 0.5 * Math.abs(dy);
  const middle = beside ? y : y + (dy > 0 ? 1 : -1) * (gap + 6.5 * lines.length - 2);
  const align = beside ? (dx > 0 ? "left" : "right") : "center";
  lines.forEach((line, i) => {
    const place = [beside ? x + Math.sign(dx) * gap : x, middle + 13 * (i - (lines.length - 1) / 2)];
    pen.text(line, place, { align, halo: true, fill: line.startsWith("v =") ? colour.muted : colour.ink });
  });
}

function arrowhead(pen, [x0, y0], [x, y], size, { stroke, alpha }) {
  const angle = Math.atan2(y - y0, x - x0);
  const barb = (turn) => [x - size * Math.cos(angle + turn), y - size * Math.sin(angle + turn)];
  pen.line([[x, y], barb(0.42), barb(-0.42)], { fill: stroke, alpha });
}

function marker(pen, [x, y], look, size, alpha) {
  const style = { fill: colour[look], alpha }, s = 1.3 * size;
  if (look === "resend") pen.line([[x - s, y], [x, y - s], [x + s, y], [x, y + s]], style);
  else if (look === "duplicate") pen.box(x - size, y - size, 2 * size, 2 * size, style);
  else pen.disc([x, y], look === "ack" ? size / 1.8 : size, style);
}
