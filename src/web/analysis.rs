//! What the page shows of a program that is not running.

use serde_json::{Value, json};

use super::source::Source;
use crate::lang::likeness::likelier_language;
use crate::lang::{Code, Role, markdown};
use crate::runtime::{Finding, Severity};
use crate::{Error, Language};

/// A program with more ops is neither coloured nor explained.
const MOST_OPS: usize = 200_000;

/// Its commands for highlighting, what `check` finds, and its size as golfers count it.
pub fn analyse(source: &Source) -> Value {
    let program = match source.load() {
        Ok(program) => program,
        Err(report) => {
            let findings = [finding(source, &Finding { severity: Severity::Error, report }, false)];
            return json!({ "commands": null, "findings": findings, "size": null });
        }
    };
    let code = &*program.code;
    let misreadings = match likelier_language(code, source.language(), None) {
        Some(likelier) => {
            let message = format!("this looks like {}", likelier.format().name);
            vec![Error::load(message).with_help("choose that as the language, at the top of the page")]
        }
        None => code.misreadings(),
    };
    let mut findings: Vec<Finding> = misreadings.into_iter().map(Finding::warning).collect();
    match code.check(source.language() == Language::Pxem) {
        Ok(found) => findings.extend(found),
        Err(report) => findings.push(Finding { severity: Severity::Error, report }),
    }
    findings.sort_by_key(|finding| finding.severity);
    let findings: Vec<Value> =
        findings.iter().take(Finding::MOST).map(|it| finding(source, it, true)).collect();
    if code.length() > MOST_OPS {
        return json!({ "commands": null, "findings": findings, "size": format!("{} bytes", code.source().len()) });
    }
    let (heading, _) = code.golf_answer();
    json!({ "commands": commands(source, code), "findings": findings, "size": heading })
}

fn finding(source: &Source, Finding { severity, report }: &Finding, has_loaded: bool) -> Value {
    let severity = match severity {
        Severity::Error => "error",
        Severity::Warning => "warning",
        Severity::Note => "info",
    };
    let span = report.place().map(|place| source.span_of(place, has_loaded));
    json!({ "severity": severity, "message": report.without_place(), "span": span })
}

/// Each is a span, and its role. A command that has several ops takes the most telling of their roles.
fn commands(source: &Source, code: &dyn Code) -> Vec<Value> {
    let mut roles = std::collections::BTreeMap::new();
    for pc in 0..code.length() {
        let extent = code.extent(pc);
        if !extent.is_empty() {
            let role = roles.entry((extent.start, extent.end)).or_insert(Role::Plain);
            *role = code.role(pc).max(*role);
        }
    }
    let positions = source.positions(code);
    let command = |((start, end), role)| {
        let role = match role {
            Role::Plain => "plain",
            Role::Literal => "literal",
            Role::Control => "control",
            Role::InputOrOutput => "io",
        };
        json!([positions.span(start..end), role])
    };
    roles.into_iter().map(command).collect()
}

pub fn explain(source: &Source) -> Value {
    let [explanation, answer] = match source.load() {
        Ok(program) if program.code.length() > MOST_OPS => {
            ["This program is too large to explain here. `pxem explain` can do it.".to_owned(), String::new()]
        }
        Ok(program) => [program.code.explain(), markdown(program.code.golf_answer())],
        Err(error) => [format!("error: {error:#}"), String::new()],
    };
    json!({ "explanation": explanation, "answer": answer })
}
