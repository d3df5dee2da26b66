//! The results of a shootout, as a bar chart in SVG.

use unicode_width::UnicodeWidthStr;

use super::summary::Results;

const STYLE: &str = "text { fill: #1c2128 } .page { fill: #fff } line { stroke: #59626d }
@media (prefers-color-scheme: dark) { text { fill: #e3e8ee } .page { fill: #0f1318 } line { stroke: #9aa5b1 } }";
const COLOURS: [&str; 6] = ["#2f81d9", "#d97a1a", "#2da160", "#9a6ee0", "#d0506a", "#8a939e"];
const LONGEST_BAR: f64 = 420.0;
const TOP: usize = 56;
const ROW: usize = 20;

struct Bar {
    label: String,
    /// Which contender it is.
    series: usize,
    ratio: Option<f64>,
    remark: String,
}

fn escape(text: &str) -> String {
    // XML forbids the last two characters of the first plane, even as references.
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace(['\u{fffe}', '\u{ffff}'], "\u{fffd}")
}

/// With several programs, the line at 1 stands for the contender that the others are measured against.
fn bars(results: &Results<'_>) -> Vec<Bar> {
    let is_drawn =
        |name: &str| results.programs.len() == 1 || results.means.len() == 1 || Some(name) != results.base;
    let series: Vec<&str> = results.means.iter().map(|mean| mean.0).filter(|name| is_drawn(name)).collect();
    let bar = |program: &str, name: &str, ratio, remark: &str| {
        let label = match (results.programs.len(), series.len()) {
            (1, _) => name.to_owned(),
            (_, 1) => program.to_owned(),
            _ => format!("{program}: {name}"),
        };
        let remark =
            remark.strip_prefix("ok").map_or(remark, |rest| rest.trim_start_matches(", ")).to_owned();
        Some(Bar { label, series: series.iter().position(|&other| other == name)?, ratio, remark })
    };
    let rows = results.programs.iter().flat_map(|(entry, rows)| rows.iter().map(move |row| (entry, row)));
    let means = results.means.iter().filter(|_| results.programs.len() > 1);
    rows.filter_map(|(entry, row)| bar(&entry.name, &row.contender.name, row.ratio, &row.remark()))
        .chain(means.filter_map(|&(name, mean)| bar("geometric mean", name, mean, "")))
        .collect()
}

pub fn render(results: &Results<'_>) -> String {
    let (bars, base) = (bars(results), escape(results.base.unwrap_or_default()));
    let widest =
        |text: fn(&Bar) -> &String| 7.0 * bars.iter().map(|bar| text(bar).width()).max().unwrap_or(0) as f64;
    let (left, scale) = (
        widest(|bar| &bar.label) + 24.0,
        LONGEST_BAR / bars.iter().filter_map(|bar| bar.ratio).fold(1.0, f64::max),
    );
    let (width, bottom, one) =
        (left + LONGEST_BAR + 64.0 + widest(|bar| &bar.remark), TOP + ROW * bars.len(), left + scale);
    let (height, title) = (bottom + 10, format!("Time as a multiple of {base} (shorter is faster)"));
    let mut svg = format!(
        r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}" role="img" font-family="sans-serif" font-size="12">
<title>{title}</title>
<style>{STYLE}</style>
<rect class="page" width="100%" height="100%"/>
<text x="12" y="22" font-size="14" font-weight="bold">{title}</text>
<text x="{one:.1}" y="44" text-anchor="middle">{base}</text>
"#
    );
    for (index, Bar { label, series, ratio, remark }) in bars.iter().enumerate() {
        let (top, length, colour) =
            (TOP + ROW * index, ratio.unwrap_or(0.0) * scale, COLOURS[series % COLOURS.len()]);
        let (baseline, right, end) = (top + 11, left - 8.0, left + length.max(scale) + 6.0);
        let (label, value) =
            (escape(label), ratio.map(|ratio| format!("{ratio:.2} ")).unwrap_or_default() + &escape(remark));
        svg += &format!(
            r#"<text x="{right}" y="{baseline}" text-anchor="end">{label}</text>
<rect x="{left}" y="{top}" width="{length:.1}" height="14" fill="{colour}"/>
<text x="{end:.1}" y="{baseline}">{}</text>
"#,
            value.trim_end()
        );
    }
    svg + &format!("<line x1=\"{one:.1}\" x2=\"{one:.1}\" y1=\"48\" y2=\"{bottom}\"/>\n</svg>\n")
}
