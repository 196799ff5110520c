-- SPDX-License-Identifier: BSD-2-Clause
-- Wireshark dissectors for BIER (RFC 8296), U-BIER, BI6, and bier's delivery checks.
-- docs/wireshark.md lists the fields and the preferences.
-- It uses no bitwise operator or library, as those differ between the Luas that Wireshark has had.

-- Later Wiresharks have a `bier` of their own, and refuse a second protocol of that name.
local name_is_free, bier = pcall(Proto, "bier", "BIER and U-BIER")
if not name_is_free then
	bier = Proto("bier2", "BIER and U-BIER")
end
local bi6 = Proto("bi6", "SRv6 Bitmap Multicast")
local tally = Proto("bier_tally", "bier Delivery Check")

local HEADER, SID = 12, 16
local PROTOS = {
	[1] = "MPLS", [2] = "MPLS, upstream-assigned", [3] = "Ethernet", [4] = "IPv4",
	[5] = "OAM", [6] = "IPv6", [7] = "VXLAN", [9] = "Geneve",
}
local PAYLOADS = {
	[1] = "mpls", [2] = "mpls", [3] = "eth_withoutfcs", [4] = "ip",
	[6] = "ipv6", [7] = "vxlan", [9] = "geneve",
}
local KINDS = { "Tally", "Receipt", "Mark" }
local TALLY, MARK = 1, 3

-- Each row is a name, a type, a label, and then that type's own arguments.
local function declare(proto, rows)
	local fields = {}
	for _, row in ipairs(rows) do
		local filter = proto.name:lower() .. "." .. row[1]
		fields[row[1]] = ProtoField[row[2]](filter, row[3], row[4], row[5], row[6])
	end
	proto.fields = fields
	return fields
end

local bier_fields = declare(bier, {
	{ "outer_label", "uint32", "Outer label", base.DEC, nil, 0xFFFFF000 },
	{ "bift_id", "uint32", "BIFT-id or label", base.DEC, nil, 0xFFFFF000 },
	{ "tc", "uint32", "Traffic class", base.DEC, nil, 0xE00 },
	{ "s", "uint32", "Bottom of stack", base.DEC, nil, 0x100 },
	{ "ttl", "uint32", "TTL", base.DEC, nil, 0xFF },
	{ "nibble", "uint32", "Nibble", base.DEC, nil, 0xF0000000 },
	{ "version", "uint32", "Version", base.DEC, nil, 0x0F000000 },
	{ "entropy", "uint32", "Entropy", base.DEC, nil, 0xFFFFF },
	{ "oam", "uint32", "OAM", base.DEC, nil, 0xC0000000 },
	{ "dscp", "uint32", "DSCP", base.DEC, nil, 0x0FC00000 },
	{ "proto", "uint32", "Proto", base.DEC, PROTOS, 0x3F0000 },
	{ "bfir_id", "uint32", "BFIR-id", base.DEC, nil, 0xFFFF },
	{ "bsl", "uint16", "BitStringLength" },
	{ "subdomain", "uint8", "Sub-domain" },
	{ "si", "uint8", "Set identifier" },
	{ "bitstring", "bytes", "BitString" },
	{ "list", "bytes", "U-BIER list" },
	{ "bit", "uint16", "Bit" },
	{ "bfr_id", "uint32", "BFR-id" },
})
local bi6_fields = declare(bi6, {
	{ "sid", "ipv6", "BI6 SID" },
	{ "path", "ipv6", "Path SID" },
	{ "bsl", "uint16", "BitStringLength" },
	{ "si", "uint8", "Set identifier" },
	{ "bitstring", "bytes", "Bytes with the BitString" },
	{ "bit", "uint16", "Bit" },
	{ "bfr_id", "uint32", "BFR-id" },
})
local tally_fields = declare(tally, {
	{ "kind", "uint8", "Kind", base.DEC, KINDS },
	{ "wants_receipt", "bool", "A receipt is wanted", 8, nil, 2 },
	{ "uncounted", "bool", "The receiver has no room to count", 8, nil, 4 },
	{ "hasty", "bool", "Answered after only 2 ms", 8, nil, 8 },
	{ "checksum", "uint16", "Checksum", base.HEX },
	{ "bfr_id", "uint16", "From BFR-id" },
	{ "trial", "uint32", "Trial" },
	{ "marks", "uint32", "Marks that arrived" },
	{ "age", "uint32", "The agent's age in milliseconds" },
	{ "network", "uint32", "Network" },
	{ "group", "ipv4", "Group" },
	{ "source", "ipv4", "Source" },
	{ "group6", "ipv6", "Group" },
	{ "source6", "ipv6", "Source" },
	{ "sent_packets", "int64", "Packets sent" },
	{ "sent_bytes", "int64", "Bytes sent" },
	{ "lost", "int64", "Packets lost" },
	{ "due_bytes", "int64", "Bytes that should have arrived" },
	{ "relay", "uint32", "Last relay" },
	{ "got_packets", "int64", "Packets that arrived" },
	{ "got_bytes", "int64", "Bytes that arrived" },
	{ "epoch", "uint32", "Changes when the count starts anew" },
})

local function finding(proto, name, text, group, severity)
	return ProtoExpert.new(proto.name:lower() .. "." .. name, text, group, severity)
end

local bier_damaged = finding(bier, "damaged", "Damaged", expert.group.MALFORMED, expert.severity.ERROR)
local bi6_damaged = finding(bi6, "damaged", "Damaged", expert.group.MALFORMED, expert.severity.ERROR)
local tally_damaged = finding(tally, "damaged", "Damaged", expert.group.MALFORMED, expert.severity.ERROR)
local bi6_guessed = finding(bi6, "guessed", "No locator matches, so this assumes that there are no path SIDs",
	expert.group.ASSUMPTION, expert.severity.NOTE)
bier.experts = { bier_damaged }
bi6.experts = { bi6_damaged, bi6_guessed }
tally.experts = { tally_damaged }

bier.prefs.ubier_ids = Pref.string("U-BIER BIFT-ids", "",
	"The BIFT-ids or labels that \"bift_ids\" gives to U-BIER, with commas between them")
bi6.prefs.locators = Pref.string("Locators", "",
	"One prefix for each set, in order, with commas between them")
bi6.prefs.low_bits = Pref.uint("FUNC and ARG bits", 0, "The sum of function_bits and argument_bits")

-- Receivers

-- The bits that are set among `count`, above the lowest `skip` of the range. The lowest is bit 1.
local function set_bits(range, skip, count)
	local bytes, bits = range:raw(), {}
	for index = #bytes, 1, -1 do
		local byte, bit = bytes:byte(index), (#bytes - index) * 8 + 1 - skip
		while byte > 0 do
			if byte % 2 == 1 and bit >= 1 and bit <= count then
				bits[#bits + 1] = bit
			end
			byte, bit = math.floor(byte / 2), bit + 1
		end
	end
	return bits
end

local function summary(what, numbers)
	local shown = math.min(#numbers, 8)
	if shown == 0 then
		return "nobody"
	end
	return what .. " " .. table.concat(numbers, ",", 1, shown) ..
		(#numbers > shown and " and " .. #numbers - shown .. " more" or "")
end

-- Without `si`, the bits cannot be turned into BFR-ids. Returns a summary.
local function add_bitstring(tree, fields, range, skip, bsl, si)
	local item, bits, ids = tree:add(fields.bitstring, range), set_bits(range, skip, bsl), {}
	for index, bit in ipairs(bits) do
		local byte = range(range:len() - 1 - math.floor((bit - 1 + skip) / 8), 1)
		local line = item:add(fields.bit, byte, bit)
		if si then
			ids[index] = si * bsl + bit
			line:append_text(", BFR-id " .. ids[index])
			line:add(fields.bfr_id, byte, ids[index]):set_generated()
		end
	end
	return si and summary("BFR-ids", ids) or summary("bits", bits)
end

local function add_list(tree, range)
	local item, ids = tree:add(bier_fields.list, range), {}
	for offset = 0, range:len() - 2, 2 do
		local id = range(offset, 2):uint()
		if id ~= 0 then
			ids[#ids + 1] = id
			item:add(bier_fields.bfr_id, range(offset, 2))
		end
	end
	return summary("BFR-ids", ids)
end

-- RFC 8296

local function is_named_ubier(id)
	for number in bier.prefs.ubier_ids:gmatch("%d+") do
		if tonumber(number) == id then
			return true
		end
	end
	return false
end

-- A default BIFT-id is a bit for U-BIER, three for the BSL code, the sub-domain and the SI.
local function add_receivers(tree, word, code, range)
	local id = word:bitfield(0, 20)
	if is_named_ubier(id) then
		return "U-BIER", add_list(tree, range)
	end
	local si
	if word:bitfield(1, 3) == code then
		tree:add(bier_fields.subdomain, word, word:bitfield(4, 8)):set_generated()
		if word:bitfield(0, 1) == 1 then
			return "U-BIER", add_list(tree, range)
		end
		si = id % 256
		tree:add(bier_fields.si, word, si):set_generated()
	end
	return "BIER", add_bitstring(tree, bier_fields, range, 0, range:len() * 8, si)
end

local function add_word(tree, word, ...)
	for _, name in ipairs({ ... }) do
		tree:add(bier_fields[name], word)
	end
end

-- The header begins at `start`, after any outer labels.
local function dissect_bier(tvb, pinfo, root, start)
	local tree = root:add(bier, tvb())
	pinfo.cols.protocol = "BIER"
	for offset = 0, start - 4, 4 do
		tree:add(bier_fields.outer_label, tvb(offset, 4))
	end
	if tvb:len() < start + HEADER then
		return tree:add_proto_expert_info(bier_damaged, "Cut short inside the header")
	end
	local first, second, third = tvb(start, 4), tvb(start + 4, 4), tvb(start + 8, 4)
	add_word(tree, first, "bift_id", "tc", "s", "ttl")
	add_word(tree, second, "nibble", "version", "entropy")
	add_word(tree, third, "oam", "dscp", "proto", "bfir_id")

	local code = second:bitfield(8, 4)
	if second:bitfield(4, 4) ~= 0 then
		return tree:add_proto_expert_info(bier_damaged, "The version is not 0")
	elseif code < 1 or code > 7 then
		return tree:add_proto_expert_info(bier_damaged, "The BSL code is not 1 to 7")
	end
	local size = math.floor(4 * 2 ^ code)
	local payload = start + HEADER + size
	tree:add(bier_fields.bsl, tvb(start + 5, 1), size * 8)
	if tvb:len() < payload then
		return tree:add_proto_expert_info(bier_damaged, "Cut short inside the BitString")
	end
	local name, receivers = add_receivers(tree, first, code, tvb(start + HEADER, size))
	local proto = third:bitfield(10, 6)
	tree:set_len(payload)
	tree:append_text(", to " .. receivers)
	pinfo.cols.info = PROTOS[proto] or "Proto " .. proto
	if tvb:len() > payload then
		-- A damaged payload is marked by its own dissector, which then raises an error here.
		local inner = Dissector.get(PAYLOADS[proto] or "data")
		pcall(inner.call, inner, tvb(payload):tvb(), pinfo, root)
	end
	pinfo.cols.info:append(" [" .. name .. " to " .. receivers .. "]")
end

function bier.dissector(tvb, pinfo, root)
	dissect_bier(tvb, pinfo, root, 0)
	return tvb:len()
end

-- Wireshark's MPLS can hand on a payload by its label, but not by its first nibble. So this stands
-- in its place, and passes it all that is not BIER.
local under_mpls = Proto("bier_mpls", "BIER or other MPLS")
local mpls = Dissector.get("mpls")

function under_mpls.dissector(tvb, pinfo, root)
	local last = 0
	while last + 6 <= tvb:len() and tvb(last + 2, 1):bitfield(7, 1) == 0 do
		last = last + 4
	end
	-- The nibble 5, version 0 and a BSL code of 1 to 7.
	local start = last + 6 <= tvb:len() and tvb(last + 4, 2):bitfield(0, 12) or 0
	if start >= 0x501 and start <= 0x507 then
		dissect_bier(tvb, pinfo, root, last)
	else
		pcall(mpls.call, mpls, tvb, pinfo, root)
	end
	return tvb:len()
end

-- Tallies, receipts and marks

local function add_run(tree, tvb, offset, ...)
	local layout = { ... }
	for index = 1, #layout, 2 do
		tree:add(tally_fields[layout[index]], tvb(offset, layout[index + 1]))
		offset = offset + layout[index + 1]
	end
	return offset
end

-- Returns the offset of the next record, or nothing if this one is cut short.
local function add_record(tree, tvb, offset, kind)
	local flags = tvb(offset, 1)
	local v6 = flags:bitfield(7, 1) == 1
	local address, suffix = v6 and 16 or 4, v6 and "6" or ""
	local size = 41 + 2 * address
	if offset + size > tvb:len() then
		return nil
	end
	local group = tvb(offset + 5, address)
	local record = tree:add(tvb(offset, size), "Flow to " .. tostring(v6 and group:ipv6() or group:ipv4()))
	for _, name in ipairs({ "wants_receipt", "uncounted", "hasty" }) do
		record:add(tally_fields[name], flags)
	end
	offset = add_run(record, tvb, offset + 1, "network", 4, "group" .. suffix, address,
		"source" .. suffix, address, "sent_packets", 8, "sent_bytes", 8)
	if kind == TALLY then
		return add_run(record, tvb, offset, "lost", 8, "due_bytes", 8, "relay", 4)
	end
	return add_run(record, tvb, offset, "got_packets", 8, "got_bytes", 8, "epoch", 4)
end

local function dissect_tally(tvb, pinfo, root, kind)
	local tree = root:add(tally, tvb())
	pinfo.cols.protocol = "BIER"
	pinfo.cols.info = KINDS[kind]
	if tvb:len() < 20 then
		return tree:add_proto_expert_info(tally_damaged, "Cut short inside the header")
	end
	local offset = add_run(tree, tvb, 2, "kind", 1, "wants_receipt", 1, "checksum", 2, "bfr_id", 2,
		"trial", 4, "marks", 4, "age", 4)
	pinfo.cols.info:append(" from BFR-id " .. tvb(6, 2):uint())
	while kind ~= MARK and offset < tvb:len() do
		offset = add_record(tree, tvb, offset, kind)
		if not offset then
			return tree:add_proto_expert_info(tally_damaged, "Cut short inside a record")
		end
	end
end

-- Both these messages and BIERin6 have the experimental IP protocol 253.
function tally.dissector(tvb, pinfo, root)
	local kind = tvb:len() >= 3 and tvb(0, 2):uint() == 0xB1E7 and tvb(2, 1):uint()
	if KINDS[kind] then
		dissect_tally(tvb, pinfo, root, kind)
	elseif tvb:len() >= HEADER and tvb(4, 2):bitfield(4, 8) >= 1 and tvb(4, 2):bitfield(4, 8) <= 7 then
		dissect_bier(tvb, pinfo, root, 0)
	else
		return 0
	end
	return tvb:len()
end

-- BI6

-- The prefixes of the preference, each as its bytes and its length.
local locators = {}

local function parse_prefix(text)
	local address, length = text:match("^([%x:]+)/(%d+)$")
	if not address or tonumber(length) > 128 then
		return nil
	end
	local function bytes_of(part)
		return (part:gsub(":?(%x%x?%x?%x?)", function(group)
			local value = tonumber(group, 16)
			return string.char(math.floor(value / 256), value % 256)
		end))
	end
	local head, tail = address:match("^(.-)::(.*)$")
	head, tail = bytes_of(head or address), tail and bytes_of(tail)
	local bytes = tail and head .. ("\0"):rep(SID - #head - #tail) .. tail or head
	return #bytes == SID and { bytes = bytes, length = tonumber(length) } or nil
end

function bi6.init()
	locators = {}
	for text in bi6.prefs.locators:gmatch("[^,%s]+") do
		local prefix = parse_prefix(text)
		if not prefix then
			locators = {}
			return report_failure("bi6.locators: expected a prefix such as fd00:b1::/48, not " .. text)
		end
		locators[#locators + 1] = prefix
	end
end

-- Returns the SI and the length of the locator that a SID is in, or nothing.
local function find_locator(sid)
	local bytes = sid:raw()
	for index, locator in ipairs(locators) do
		local whole, unit = math.floor(locator.length / 8), 2 ^ (8 - locator.length % 8)
		local function partial(of)
			return math.floor((of:byte(whole + 1) or 0) / unit)
		end
		if bytes:sub(1, whole) == locator.bytes:sub(1, whole) and partial(bytes) == partial(locator.bytes) then
			return index - 1, locator.length
		end
	end
end

-- `ip` is the offset of an IPv6 header. The BI6 SID is its destination, or else the entry of the
-- SRH that comes after the BitString and before the path SIDs.
local function dissect_bi6(tvb, pinfo, root, ip)
	local srh = ip + 40
	local routed = tvb:len() >= srh + 8 and tvb(ip + 6, 1):uint() == 43 and tvb(srh + 2, 1):uint() == 4
	local flagged = routed and tvb(srh + 5, 1):bitfield(7, 1) == 1
	local last = routed and tvb(srh + 4, 1):uint() or -1
	local function entry(index, count)
		return tvb(srh + 8 + index * SID, (count or 1) * SID)
	end
	local function damaged()
		root:add(bi6, tvb(srh, 8)):add_proto_expert_info(bi6_damaged, "The SRH is cut short or malformed")
	end

	if routed and tvb:len() < srh + 8 + (last + 1) * SID then
		return flagged and damaged()
	end
	local place = last
	while place >= 0 and not find_locator(entry(place)) do
		place = place - 1
	end
	if flagged and place < 0 then
		place = tvb(srh + 3, 1):uint()
	end
	if flagged and (place < 1 or place > last) then
		return damaged()
	end
	local sid = place >= 0 and entry(place) or tvb(ip + 24, SID)
	local si, length = find_locator(sid)
	local low = flagged and 0 or bi6.prefs.low_bits
	local bsl = flagged and place * 128 or si and 128 - length - low
	if not bsl or bsl < 1 then
		return
	end

	local tree = root:add(bi6, flagged and entry(0, last + 1) or sid)
	tree:add(bi6_fields.sid, sid)
	for index = last, math.max(place, 0) + 1, -1 do
		tree:add(bi6_fields.path, entry(index))
	end
	tree:add(bi6_fields.bsl, sid, bsl):set_generated()
	if si then
		tree:add(bi6_fields.si, sid, si):set_generated()
	else
		tree:add_proto_expert_info(bi6_guessed)
	end
	local receivers = add_bitstring(tree, bi6_fields, flagged and entry(0, place) or sid, low, bsl, si)
	tree:append_text(", to " .. receivers)
	pinfo.cols.info:append(" [BI6 to " .. receivers .. "]")
end

-- BI6 is sound IPv6, which Wireshark has taken apart already. This only adds what the addresses mean.
local destinations = Field.new("ipv6.dst")

function bi6.dissector(_, pinfo, root)
	for _, destination in ipairs({ destinations() }) do
		if destination.len == SID and destination.offset >= 24 then
			dissect_bi6(destination.source, pinfo, root, destination.offset - 24)
		end
	end
end

DissectorTable.get("ethertype"):add(0xAB37, bier)
DissectorTable.get("ethertype"):add(0x8847, under_mpls)
DissectorTable.get("udp.port"):add(6635, under_mpls)
DissectorTable.get("ip.proto"):add(253, tally)
DissectorTable.get("ip.proto"):add_for_decode_as(bier)
register_postdissector(bi6)
