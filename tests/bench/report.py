"""Medians, spreads, tables and the plot."""
import statistics


def spread_of(values):
    """The interquartile range, as a share of the median."""
    low, middle, high = statistics.quantiles(values, n=4) if len(values) > 1 else (values[0],) * 3
    return (high - low) / middle if middle else 0


def figure(values, digits=2, scale=1):
    return f"{statistics.median(values) / scale:.{digits}f} ±{50 * spread_of(values):.0f}%"


def verdict(value, target, at_most=False):
    if target is None:
        return ""
    return f"{'≤' if at_most else '≥'} {target:g}: " + (
        "met" if (value <= target if at_most else value >= target) else "**missed**"
    )


def table(title, heading, rows):
    print(f"\n### {title}\n")
    for row in (heading, ["---"] * len(heading), *rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def plot(path, series):
    """`series` maps a name to {copies: million copies per second}."""
    top = 2 * (int(max(max(points.values()) for points in series.values())) // 2 + 1)
    counts = sorted({count for points in series.values() for count in points})
    x = {count: 70 + 400 * i / (len(counts) - 1) for i, count in enumerate(counts)}
    out = [
        '<svg xmlns="http://www.w3.org/2000/svg" width="680" height="330" font-family="sans-serif" font-size="13">',
        '<rect width="680" height="330" fill="white"/>',
        '<text x="30" y="22">Million copies per second: one core, 128-byte frames</text>',
        '<text x="270" y="320" text-anchor="middle">copies per packet</text>',
    ]
    for value in range(0, top + 1, 2):
        y = 280 - 240 * value / top
        out.append(
            f'<path d="M60 {y:.0f}H480" stroke="#ddd"/><text x="52" y="{y + 4:.0f}" text-anchor="end">{value}</text>'
        )
    out += [f'<text x="{x[count]:.0f}" y="300" text-anchor="middle">{count}</text>' for count in counts]
    for i, (name, points) in enumerate(series.items()):
        colour = ("#757575", "#1565c0", "#ef6c00", "#2e7d32")[i]
        dots = [(x[count], 280 - 240 * value / top) for count, value in sorted(points.items())]
        line = " ".join(f"{a:.0f},{b:.0f}" for a, b in dots)
        out.append(f'<polyline points="{line}" fill="none" stroke="{colour}" stroke-width="2"/>')
        out += [f'<circle cx="{a:.0f}" cy="{b:.0f}" r="4" fill="{colour}"/>' for a, b in dots]
        out.append(f'<text x="500" y="{60 + 22 * i}" fill="{colour}">{name}</text>')
    path.write_text("\n".join(out) + "\n</svg>\n")
