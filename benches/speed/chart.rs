//! The bar chart that the README shows.

use std::fmt::Write;

const LEFT: f64 = 100.0;
const WIDTH: f64 = 480.0;
const TOP: usize = 52;
const ROW: usize = 20;

/// One bar for each workload's time, as a multiple of C's.
pub fn svg(bars: &[(&str, f64)]) -> String {
    let scale = WIDTH / bars.iter().map(|bar| bar.1).fold(1.0, f64::max);
    let (bottom, c) = (TOP + ROW * bars.len(), LEFT + scale);
    let mut svg = format!(
        r##"<svg xmlns="http://www.w3.org/2000/svg" width="640" height="{}" font-family="sans-serif" font-size="12" fill="#222">
<rect width="100%" height="100%" fill="#fff"/>
<text x="12" y="22" font-size="14" font-weight="bold">Time of pxem as a multiple of gcc -O2 (shorter is faster)</text>
<line x1="{c:.1}" x2="{c:.1}" y1="46" y2="{bottom}" stroke="#c33"/>
<text x="{c:.1}" y="42" text-anchor="middle" fill="#c33">C</text>
"##,
        bottom + 10
    );
    for (index, (name, ratio)) in bars.iter().enumerate() {
        let (top, length) = (TOP + ROW * index, ratio * scale);
        let (baseline, end) = (top + 11, LEFT + length.max(scale) + 6.0);
        let _ = writeln!(svg, r#"<text x="{}" y="{baseline}" text-anchor="end">{name}</text>"#, LEFT - 8.0);
        let _ = writeln!(
            svg,
            r##"<rect x="{LEFT}" y="{top}" width="{length:.1}" height="14" fill="#47a" opacity="0.85"/>"##
        );
        let _ = writeln!(svg, r#"<text x="{end:.1}" y="{baseline}">{ratio:.2}</text>"#);
    }
    svg + "</svg>\n"
}
