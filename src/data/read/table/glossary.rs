//! The words of titles in other languages, as the English ones by which columns are known.

/// Terms of languages that put no spaces between words, each with its spellings. They are those of GB/T 32960
/// telematics and of Neware's and LAND's cyclers, with traditional Chinese, Japanese and Korean for the commonest.
const TERMS: &[(&str, &[&str])] = &[
    ("time", &["时间", "时刻", "時間", "時刻", "시간", "시각"]),
    ("timestamp", &["时间戳"]),
    ("date", &["日期", "日付", "날짜"]),
    ("date time", &["日時", "일시"]),
    ("duration", &["时长"]),
    ("current", &["电流", "電流", "전류"]),
    ("voltage", &["电压", "電壓", "電圧", "전압"]),
    ("potential", &["电位", "电势"]),
    ("power", &["功率", "電力", "전력"]),
    ("temperature", &["温度", "溫度", "온도"]),
    ("capacity", &["容量", "电量", "용량"]),
    ("energy", &["能量"]),
    ("resistance", &["电阻", "内阻", "阻抗"]),
    ("soc", &["荷电状态"]),
    ("speed", &["速度", "车速", "转速"]),
    ("battery", &["电池", "蓄电池", "动力电池", "電池", "バッテリー", "バッテリ", "배터리"]),
    ("storage", &["可充电储能"]),
    ("pack", &["电池包", "电池组", "组端", "팩"]),
    ("cell", &["单体", "电芯", "單體", "セル", "셀"]),
    ("module", &["模组", "模块"]),
    ("rack", &["簇"]),
    ("total", &["总", "總", "総", "累计"]),
    ("terminal", &["端"]),
    ("dc", &["直流"]),
    ("ac", &["交流"]),
    ("vehicle", &["车辆", "整车"]),
    ("device", &["设备"]),
    ("channel", &["通道"]),
    ("barcode", &["条码"]),
    ("vin", &["车架号"]),
    ("data point", &["数据序号"]),
    ("data", &["数据"]),
    ("value", &["值", "数值", "値"]),
    ("name", &["名称"]),
    ("unit", &["单位", "單位", "単位"]),
    ("actual", &["实际", "当前", "实时"]),
    ("measured", &["测量", "采样", "采集"]),
    ("log", &["记录"]),
    ("test", &["测试", "试验", "測試"]),
    ("run", &["运行"]),
    ("elapsed", &["経過"]),
    ("absolute", &["绝对", "絕對"]),
    ("relative", &["相对", "相對"]),
    ("real", &["真实"]),
    ("system", &["系统"]),
    ("step", &["工步", "步次", "步骤"]),
    ("cycle", &["循环", "循環"]),
    ("type", &["类型"]),
    ("status", &["状态", "狀態", "状態"]),
    ("mode", &["模式", "工作模式"]),
    ("number", &["号", "序号", "编号", "代号", "个数", "总数", "次数", "番号"]),
    ("position", &["位置"]),
    ("charge", &["充电", "充電", "충전"]),
    ("discharge", &["放电", "放電", "방전"]),
    ("", &["充放电", "充放電"]),
    ("max", &["最高", "最大", "최대"]),
    ("min", &["最低", "最小", "최소"]),
    ("average", &["平均"]),
    ("difference", &["差"]),
    ("limit", &["上限", "下限", "限制", "限值", "允许", "截止"]),
    ("set", &["设定", "设置", "目标", "需求", "请求", "额定"]),
    ("start", &["开始", "起始", "初始", "開始"]),
    ("end", &["结束", "终止"]),
    ("remaining", &["剩余"]),
    ("alarm", &["报警", "告警", "故障", "保护"]),
    ("open", &["开路"]),
    ("balance", &["均衡"]),
    ("probe", &["探针"]),
    ("surface", &["表面"]),
    ("ambient", &["环境", "環境", "室内", "室外"]),
    ("aux", &["辅助"]),
    ("motor", &["电机", "電機", "モータ"]),
    ("engine", &["发动机"]),
    ("controller", &["控制器"]),
    ("inverter", &["逆变"]),
    ("charger", &["充电机", "充电器", "充电桩"]),
    ("solar", &["光伏"]),
    ("grid", &["电网"]),
    ("load", &["负载"]),
    ("input", &["输入"]),
    ("output", &["输出"]),
    ("bus", &["母线"]),
];

/// Whole words in lower case, between spaces.
const WORDS: &[(&str, &str)] = &[
    ("time", "tiempo tempo tijd tid czas čas aika время"),
    ("current", "corriente corrente stroom ström strøm prąd proud virta ток"),
    (
        "voltage",
        "tensión tensione tensão voltaje spanning spänning spenning spænding napięcie napětí jännite напряжение",
    ),
    ("power", "leistung batterieleistung puissance potencia potência potenza vermogen мощность"),
    ("temperature", "température temperatura temperatuur температура"),
    ("battery", "batería bateria batteria batterij batteri accu"),
];

/// Whether it is a Chinese character, kana or Hangul.
fn is_east_asian(letter: char) -> bool {
    matches!(letter, '\u{3040}'..='\u{30ff}' | '\u{3400}'..='\u{9fff}' | '\u{ac00}'..='\u{d7af}')
}

/// The longest term at the start of a text: its length in bytes, and its English.
fn leading_term(text: &str) -> Option<(usize, &'static str)> {
    let mut longest = None;
    for &(english, spellings) in TERMS {
        for spelling in spellings.iter().filter(|spelling| text.starts_with(**spelling)) {
            longest = longest.max(Some((spelling.len(), english)));
        }
    }
    longest
}

/// A title with ASCII for its full-width signs, and with each known East Asian term as an English word between spaces.
pub(super) fn with_english_terms(title: &str) -> String {
    let mut english = String::new();
    let mut rest = title;
    while let Some(letter) = rest.chars().next() {
        let term = if is_east_asian(letter) { leading_term(rest) } else { None };
        if let Some((length, word)) = term {
            english.extend([" ", word, " "]);
            rest = &rest[length..];
            continue;
        }
        english.push(match letter {
            '！'..='～' => char::from((u32::from(letter) - u32::from('！')) as u8 + b'!'),
            '【' | '〔' => '[',
            '】' | '〕' => ']',
            other => other,
        });
        rest = &rest[letter.len_utf8()..];
    }
    english.trim().to_owned()
}

/// The English for a word in lower case, or else the word.
pub(super) fn english_word(word: String) -> String {
    let entry = WORDS.iter().find(|(_, foreign)| foreign.split(' ').any(|known| known == word));
    entry.map_or(word, |(english, _)| (*english).to_owned())
}
