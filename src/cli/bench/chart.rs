//! The results of a shootout, as a bar chart in SVG.

use unicode_width::UnicodeWidthStr;

use super::summary::Results;

const STYLE: &str = "text { fill: #1c2128 } .page { fill: #fff } line { stroke: #59626d }
@media (prefers-color-scheme: dark) { text { fill: #e3e8ee } .page { fill: #0f1318 } line { stroke: #9aa5b1 } }";
const COLOURS: [&str; 6] = ["#2f81d9", "#d97a1a", "#2da160", "#9a6ee0", "#d0506a", "#8a939e"];

// Across the chart, in pixels.
/// About the width of one column of text.
const CHARACTER: f64 = 7.0;
/// What the labels get beyond their own width, and the part of it that is between them and the bars.
const LABEL_PADDING: f64 = 24.0;
const LABEL_GAP: f64 = 8.0;
const LONGEST_BAR: f64 = 420.0;
/// The room for the ratio after a bar, and the part of it that is between the two.
const VALUE_WIDTH: f64 = 64.0;
const VALUE_GAP: f64 = 6.0;

// Down the chart.
const TOP: usize = 56;
const ROW: usize = 20;
/// From the top of a row to the line that its text stands on.
const BASELINE: usize = 11;
const BOTTOM_MARGIN: usize = 10;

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
    let bars = bars(results);
    let base = escape(results.base.unwrap_or_default());
    let title = format!("Time as a multiple of {base} (shorter is faster)");
    let widest = |text: fn(&Bar) -> &String| {
        CHARACTER * bars.iter().map(|bar| text(bar).width()).max().unwrap_or(0) as f64
    };
    // Where the bars start, the length of a ratio of 1, and where a bar of that length ends.
    let left = widest(|bar| &bar.label) + LABEL_PADDING;
    let scale = LONGEST_BAR / bars.iter().filter_map(|bar| bar.ratio).fold(1.0, f64::max);
    let one = left + scale;
    let width = left + LONGEST_BAR + VALUE_WIDTH + widest(|bar| &bar.remark);
    let bottom = TOP + ROW * bars.len();
    let height = bottom + BOTTOM_MARGIN;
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
        let top = TOP + ROW * index;
        let baseline = top + BASELINE;
        let length = ratio.unwrap_or(0.0) * scale;
        let colour = COLOURS[series % COLOURS.len()];
        let label = escape(label);
        let label_end = left - LABEL_GAP;
        let value = ratio.map(|ratio| format!("{ratio:.2} ")).unwrap_or_default() + &escape(remark);
        let value_start = left + length.max(scale) + VALUE_GAP;
        svg += &format!(
            r#"<text x="{label_end}" y="{baseline}" text-anchor="end">{label}</text>
<rect x="{left}" y="{top}" width="{length:.1}" height="14" fill="{colour}"/>
<text x="{value_start:.1}" y="{baseline}">{}</text>
"#,
            value.trim_end()
        );
    }
    svg + &format!("<line x1=\"{one:.1}\" x2=\"{one:.1}\" y1=\"48\" y2=\"{bottom}\"/>\n</svg>\n")
}
