//! The sign of the current in parts that cannot show it themselves.

use super::survey::Survey;
use crate::data::config::Discharge;
use crate::data::read::repair::sign::Decision;
use crate::error::{Code, Warning};

fn is_firm(part: &Survey) -> bool {
    part.sign.shown.is_some() && (part.sign.is_stated || part.sign.has_steps)
}

/// The first of the parts whose sign has the most rows.
fn majority<'a>(parts: impl Iterator<Item = &'a Survey> + Clone) -> Option<&'a Survey> {
    let with = |sign: Discharge| parts.clone().filter(move |part| part.sign.shown == Some(sign));
    let rows = |sign: &Discharge| with(*sign).map(|part| part.outline.rows).sum::<usize>();
    [Discharge::Negative, Discharge::Positive].into_iter().max_by_key(rows).and_then(|sign| with(sign).next())
}

fn decision_of(part: &Survey) -> Decision {
    Decision { discharge: part.sign.shown, source: part.sign.source.clone(), warning: None }
}

/// Has a part's current read with this sign, or as its file has it.
pub(super) fn orient(part: &mut Survey, discharge: Option<Discharge>) {
    part.is_negated = (part.sign.applied == Some(Discharge::Negative)) != (discharge == Some(Discharge::Negative));
}

/// A part that shows its sign firmly keeps it. The others follow those with their title, or else all.
///
/// `None` if no part does. Each current is then as its file has it.
pub(super) fn follow_firm_parts(parts: &mut [Survey]) -> Option<Decision> {
    let firm = || parts.iter().filter(|part| is_firm(part));
    let leader = majority(firm());
    let mut decision = leader.map(decision_of);
    let mut signs = Vec::new();
    for part in parts.iter() {
        let usual = majority(firm().filter(|other| other.current_title == part.current_title)).or(leader);
        let usual_sign = usual.and_then(|usual| usual.sign.shown);
        signs.push(if is_firm(part) { part.sign.shown } else { usual_sign });
        if let (Some(decision), Some(usual)) = (&mut decision, usual)
            && is_firm(part)
            && part.sign.shown != usual_sign
        {
            let message = format!(
                "the current of {} has the opposite sign to that of {}; each was read with its own, and --discharge \
                 sets one for all",
                part.name(),
                usual.name()
            );
            decision.warning.get_or_insert(Warning::new(Code::SignChanges, message));
        }
    }
    for (part, sign) in parts.iter_mut().zip(signs) {
        orient(part, sign);
    }
    decision
}

/// By the drift of the voltage in parts with a steady current.
pub(super) fn by_any_part(parts: &[Survey]) -> Option<Decision> {
    majority(parts.iter()).map(decision_of)
}
