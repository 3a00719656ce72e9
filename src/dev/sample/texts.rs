//! Text files, each a little longer than `len`.

use super::Dice;
use super::words::Author;

/// Adds parts to `text` until it has `len` bytes.
fn grown(mut text: String, len: usize, mut part: impl FnMut() -> String) -> String {
    loop {
        text += &part();
        if text.len() >= len {
            return text;
        }
    }
}

/// Some editors leave out the last line end, and some write CRLF.
fn saved(author: &mut Author, text: &str) -> String {
    let text = text.trim_end().to_owned() + if author.one_in(7) { "" } else { "\n" };
    if author.one_in(16) { text.replace('\n', "\r\n") } else { text }
}

pub(super) fn lua(author: &mut Author, len: usize) -> String {
    let mut text = author.any(&["", "-- $s\n", "--[[\n  $N: $p.\n]]\n\n", "#!/usr/bin/env lua\n"]);
    for _ in 0..author.rng.u8(..4) {
        text += &author.any(&["local $i = require(\"$c\")\n", "local $i = $9\n"]);
    }
    let (module, indent) = (author.fill("$n"), *author.one_of(&["  ", "  ", "    ", "\t"]));
    text += &format!("local {module} = {{}}\n\n");
    let text = grown(text, len, || {
        let comment = author.any(&["", "-- $s\n", "--- $s\n-- @param $i $p\n"]);
        let head = author.any(&[
            &format!("function {module}.$v$N($i, $i)"),
            "local function $v_$n($i)",
            &format!("function {module}:$v()"),
        ]);
        format!("{comment}{head}\n{}end\n\n", lua_block(author, indent, 1))
    });
    let last = author.any(&[&format!("return {module}"), "", "$v_$n(...)"]);
    saved(author, &(text + &last))
}

fn lua_block(author: &mut Author, indent: &str, depth: usize) -> String {
    const STATEMENTS: [&str; 13] = [
        "local $i = $i.$n",
        "$i = $i + $9",
        "local $i, $i = $n.$v($i)",
        "$i:$v(\"$n\", $i)",
        "self.$i = $i or $9",
        "-- $p",
        "table.insert($i, { $n = $i, $n = $9 })",
        "$i[#$i + 1] = tostring($i)",
        "print(string.format(\"$N %d: %s\", $i, $i))",
        "assert(type($i) == \"table\", \"$p\")",
        "local $i = math.floor($i * $9 / $9)",
        "$n.set$N(0x$x)",
        "io.stderr:write(\"cannot $v \" .. $i .. \"\\n\")",
    ];
    const OPENINGS: [&str; 6] = [
        "if not $i then",
        "if $i.$n > $9 then",
        "for _, $i in ipairs($i) do",
        "for i = 1, #$i do",
        "if $i == \"$n\" and $i ~= nil then",
        "while $i < $i do",
    ];
    let (margin, mut block) = (indent.repeat(depth), String::new());
    for _ in 0..=author.rng.among(0..7 / depth) {
        block += &if depth < 4 && author.one_in(4) {
            let opening = author.any(&OPENINGS);
            format!("{margin}{opening}\n{}{margin}end\n", lua_block(author, indent, depth + 1))
        } else {
            format!("{margin}{}\n", author.any(&STATEMENTS))
        };
    }
    if author.one_in(3) {
        block += &format!("{margin}return {}\n", author.any(&["$i", "true", "nil, \"no $n\""]));
    }
    block
}

pub(super) fn prose(author: &mut Author, len: usize) -> String {
    let width = *author.one_of(&[72, 79, 100, usize::MAX]);
    let title = author.any(&["# The $a $n\n\n", "", "$N and $N\n\n"]);
    let text = grown(title, len, || {
        let mut paragraph = author.any(&["", "", "## $N\n\n", "- $p\n- $p\n\n"]);
        let mut column = 0;
        for word in author.any(&["$s $s $s", "$s $s", "$s $s $s $s $s", "$s"]).split(' ') {
            let gap = if column + word.len() >= width { "\n" } else { " " };
            paragraph += if column == 0 { "" } else { gap };
            paragraph += word;
            column = word.len() + 1 + if gap == "\n" { 0 } else { column };
        }
        paragraph + "\n\n"
    });
    saved(author, &text)
}

/// Chinese or Japanese, with three bytes to a character and no spaces.
pub(super) fn cjk(author: &mut Author, len: usize) -> String {
    const CHINESE: [&str; 2] = [
        "我们 文件 可以 系统 时间 没有 使用 数据 如果 需要 设备 问题 已经 设置 开始 网络 工作 温度 \
         电池 打开 检查 连接 今天 地方 朋友 学习 发现 重要 程序 显示 错误 保存 城市 河流 声音",
        "的 了 在 是 和 ， 不 把 也 就 。",
    ];
    const JAPANESE: [&str; 2] = [
        "設定 ファイル 時間 使用 データ 場合 必要 電源 確認 画面 接続 温度 今日 問題 表示 保存 \
         センサー ボタン 説明 開始 変更 友達 電車 天気 仕事 エラー 更新 部屋 写真 音楽",
        "の を に は が 、 で と して から します。 です。",
    ];
    let [mut words, particles] = author
        .one_of(&[CHINESE, JAPANESE])
        .map(|list| list.split(' ').map(String::from).collect::<Vec<_>>());
    for _ in 0..16 {
        let word = (0..2).map(|_| author.rng.char('\u{4e00}'..='\u{7fff}')).collect();
        words.insert(author.rng.among(0..words.len()), word);
    }
    let text = grown(String::new(), len, || {
        let mut line = String::new();
        for _ in 0..author.rng.u8(3..30) {
            line += &words[author.favourite(words.len())];
            line += &particles[author.favourite(particles.len())];
        }
        line + &words[author.favourite(words.len())]
            + &author.any(&["。\n", "。\n\n", "（$9）。\n"])
    });
    saved(author, &text)
}

pub(super) fn json(author: &mut Author, len: usize) -> String {
    const VALUES: [&str; 8] =
        ["$9", "\"$n\"", "\"$p\"", "true", "$9.$9", "[$9, $9, $9]", "\"#$x\"", "null"];
    let [one, two, three] = *author.one_of(&[
        ["\n  ", "\n    ", "\n      "],
        ["\n\t", "\n\t\t", "\n\t\t\t"],
        ["", "", ""],
    ]);
    let field = |number: u8| {
        let (key, value) = (author.fill("$i"), author.one_of(&VALUES));
        format!(
            "{three}\"{key}{}\": {value}",
            if number < 2 { "" } else { ["Id", "s", "At"][usize::from(number) - 2] }
        )
    };
    let record = format!("{two}{{{}{two}}},", (0..5).map(field).collect::<Vec<_>>().join(","));
    let start =
        author.fill(&format!("{{{one}\"name\": \"$n\",{one}\"version\": $9,{one}\"$ns\": ["));
    let text = grown(start, len, || author.fill(&record));
    saved(author, &format!("{}{one}]{}}}", text.trim_end_matches(','), one.get(..1).unwrap_or("")))
}

/// A log, with a rising time in its first column.
pub(super) fn csv(author: &mut Author, len: usize) -> String {
    let (columns, comma) = (author.rng.among(2..7), *author.one_of(&[",", ",", ";"]));
    let header = author.fill(&format!("time{}\n", format!("{comma}$i").repeat(columns)));
    let cell = |_| comma.to_owned() + *author.one_of(&["$9", "$9.$9", "2$9.5", "$n", "-$9", "$x"]);
    let row: String = (0..columns).map(cell).collect();
    let day =
        format!("20{}-0{}-{}", author.rng.u8(18..27), author.rng.u8(1..10), author.rng.u8(10..29));
    let (mut time, is_dated) = (author.rng.u32(..40_000), author.rng.bool());
    let text = grown(header, len, || {
        time += author.rng.u32(1..60);
        let stamp = match is_dated {
            true => format!("{day} {:02}:{:02}:{:02}", time / 3600, time / 60 % 60, time % 60),
            false => time.to_string(),
        };
        stamp + &author.fill(&row) + "\n"
    });
    saved(author, &text)
}

/// Each block holds a DER sequence around one string of random bytes.
pub(super) fn pem(author: &mut Author, len: usize) -> String {
    const DIGITS: &[u8] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
    let label = *author.one_of(&["CERTIFICATE", "CERTIFICATE", "PUBLIC KEY", "X509 CRL"]);
    grown(String::new(), len / 2, || {
        let size = author.rng.u16(290..1300);
        let mut der =
            [[0x30, 0x82], (size + 4).to_be_bytes(), [4, 0x82], size.to_be_bytes()].concat();
        der.extend((0..size).map(|_| author.rng.u8(..)));
        let mut block = format!("-----BEGIN {label}-----\n");
        for line in der.chunks(48) {
            for group in line.chunks(3) {
                let bits = (0..3)
                    .fold(0, |bits, at| bits << 8 | group.get(at).map_or(0, |&it| usize::from(it)));
                let digit = |at: usize| char::from(DIGITS[bits >> (18 - 6 * at) & 63]);
                block.extend((0..4).map(|at| if at <= group.len() { digit(at) } else { '=' }));
            }
            block.push('\n');
        }
        block + &format!("-----END {label}-----\n")
    })
}

pub(super) fn html(author: &mut Author, len: usize) -> String {
    const PARTS: [&str; 7] = [
        "<p>$s $s</p>",
        "<div class=\"$n\">\n  <h2>$N</h2>\n  <p>$s</p>\n</div>",
        "<ul>\n  <li><a href=\"/$n.html\">$N</a></li>\n  <li><a href=\"/$n/$9\">$N</a></li>\n</ul>",
        "<label for=\"$i\">$N</label>\n<input type=\"text\" id=\"$i\" value=\"$9\">",
        "<table>\n  <tr><th>$N</th><td>$9</td></tr>\n  <tr><th>$N</th><td>$9</td></tr>\n</table>",
        "<button onclick=\"$v$N()\" style=\"color: #$x\">$N</button>",
        "<img src=\"$n.png\" alt=\"$p\" width=\"$9\">",
    ];
    let start =
        author.any(&["<!DOCTYPE html>\n<html lang=\"en\">", "<!doctype html>\n<html>", "<html>"])
            + &author.fill(
                "\n<head>\n<meta charset=\"utf-8\">\n<title>$N $n</title>\n</head>\n<body>\n",
            );
    let text = grown(start, len, || author.any(&PARTS) + "\n");
    saved(author, &(text + "</body>\n</html>"))
}

/// A script on one line.
pub(super) fn minified(author: &mut Author, len: usize) -> String {
    const STATEMENTS: [&str; 9] = [
        "var $l=$l.$i||{};",
        "$l.$i=$l.$v($l,$9);",
        "if(!$l.$n)return null;",
        "for(var $l=0;$l<$l.length;$l++)$l.push($l[$l].$i);",
        "$l&&this.$v$N(\"$n\",!0);",
        "$l=void 0===$l?$9:$l.$i;",
        "document.getElementById(\"$i\").textContent=$l;",
        "$l.addEventListener(\"$v\",function($l){$l.$v()});",
        "if(\"string\"!=typeof $l)throw new Error(\"$p\");",
    ];
    let start = author.any(&["", "/*! $n v$9.$9 */\n"]) + "!function(){\"use strict\";";
    let text = grown(start, len, || {
        let body: String = (0..author.rng.u8(1..6)).map(|_| author.any(&STATEMENTS)).collect();
        author.fill("function $l$l($l,$l){") + &body + &author.fill("return $l}")
    });
    text + &author.any(&["}();", "}();\n"])
}
