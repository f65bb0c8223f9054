//! The words by which columns are recognised, in space-separated lists. A new vendor's titles need only more words.

pub(super) const WALL_CLOCKS: &str = "unixtime unixtimestamp unix epoch epochtime timestamp datetime dateandtime dpttime absolutetime realtime systemtime utctime timeutc localtime zeitstempel utc ts date datum tst";
/// Words that do not change what a name is, and say that it is the battery's.
pub(super) const BATTERY: &str = "battery batt bat pack cell terminal measured meas bms dc total string module stack rack hv akku batterie ess hvb traction bank";
/// Words that say nothing either way.
pub(super) const NEUTRAL: &str = "data value val latest actual act raw log logged exp vec vector sensor signal monitor shunt inst instant now main sum the of";
/// Devices other than the battery.
pub(super) const DEVICES: &str = "heater heating motor solar pv panel grid mains ac inverter charger load aux auxiliary lv starter alternator generator genset fan pump compressor aircon dcdc obc evse supply board cpu mcu esc ece counter anode cathode axis phase stator";
/// Words for something other than a reading, such as a limit, a setting or a flag.
pub(super) const NOT_A_READING: &str = "max maximum min minimum highest lowest high low peak limit lim limits set setpoint target request requested demand allowed allowable permitted cutoff threshold nominal rated control ctrl command cmd delta diff difference deviation spread offset range gain ripple rms alarm fault error warning protection flag status state mode count number num no nr id index position pos location start end stop remaining left";
/// Other quantities, whose titles may say `current` for "present".
pub(super) const QUANTITIES: &str = "soc soh power energy capacity resistance impedance speed gear cycle step density efficiency frequency ocv open drop balance balancing abs absolute magnitude integral rate";
pub(super) const TEMPERATURE: &str =
    "temperature temperatures temp temps temperatur tmp therm thermistor thermocouple ntc";
pub(super) const AMBIENT: &str = "ambient amb chamber room outside outdoor external ext air environment env oven";
/// Places whose temperature is not the cells'.
pub(super) const NOT_THE_CELLS: &str = "mos mosfet fet pcb ic chip coolant water oil inlet outlet cabin exchanger heatsink intake engine controller balancer connector relay tyre tire";
pub(super) const CHARGING: &str = "charge charging chg charged lade ladestrom";
pub(super) const DISCHARGING: &str = "discharge discharging dischg dchg dsg dis discharged entlade entladestrom";
/// The titles of a column of units.
pub(super) const UNITS: &str = "unit units uom einheit unité unite unidad unidade unità eenheid";
/// Names that, with a number, are one cell of a pack.
pub(super) const CELLS: &str =
    "cell cellvoltage voltagecell cellvolt vcell ucell cellv cellu voltage v u volt zelle zellspannung";

pub(super) fn is_among(word: &str, list: &str) -> bool {
    list.split_ascii_whitespace().any(|known| known == word)
}
