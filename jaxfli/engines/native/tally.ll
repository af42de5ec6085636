; Adding up records on the lanes, in a hash table for each. `$name`s are filled in by driver.py.
; A tally is the struct `_Table` of tally.py. An entry is a cell's number plus 1, or 0, and its sum.
; `used` has a row for each lane: how many entries are taken, and then their places.

%Tally = type { ptr, ptr, i64, i64, i64, i64, i64 }

define internal void @tally.add(ptr %tally, i64 %lane, double %cell, double %amount) #0 {
entry:
  %fields = load %Tally, ptr %tally
  %entries = extractvalue %Tally %fields, 0
  %used = extractvalue %Tally %fields, 1
  %bits = extractvalue %Tally %fields, 2
  %first = shl i64 %lane, %bits
  %size = shl i64 1, %bits
  %mask = sub i64 %size, 1
  %number = fptosi double %cell to i64
  %key = add i64 %number, 1
  ; Fibonacci hashing: the top bits of the product with 2^64 over the golden ratio.
  %mixed = mul i64 %key, -7046029254386353131
  %dropped = sub i64 64, %bits
  %hash = lshr i64 %mixed, %dropped
  br label %probe
probe:
  %try = phi i64 [%hash, %entry], [%next, %probe]
  %place = add i64 %first, %try
  %key_address = getelementptr { i64, double }, ptr %entries, i64 %place
  %held = load i64, ptr %key_address
  %further = add i64 %try, 1
  %next = and i64 %further, %mask
  ; One test for "empty, or this cell's", since which of the two it is cannot be predicted.
  %difference = xor i64 %held, %key
  %clash = call i64 @llvm.umin.i64(i64 %held, i64 %difference)
  %fits = icmp eq i64 %clash, 0
  br i1 %fits, label %found, label %probe
found:
  store i64 %key, ptr %key_address
  %sum_address = getelementptr double, ptr %key_address, i64 1
  %sum = load double, ptr %sum_address
  %more = fadd double %sum, %amount
  store double %more, ptr %sum_address
  %row = getelementptr i64, ptr %used, i64 %first
  %count = load i64, ptr %row
  %after = add i64 %count, 1
  %note = getelementptr i64, ptr %row, i64 %after
  store i64 %place, ptr %note
  %is_new = icmp eq i64 %held, 0
  %gain = zext i1 %is_new to i64
  %new_count = add i64 %count, %gain
  store i64 %new_count, ptr %row
  ret void
}

declare i64 @llvm.umin.i64(i64, i64)

; Adds the cells and amounts that start at the number `first` of `numbers`, in the `chosen` lanes.
define internal void @tally.add_rows(ptr %tally, ptr %numbers, i64 %first, i$lanes %chosen) #0 {
entry:
  %slots_address = getelementptr %Tally, ptr %tally, i64 0, i32 3
  %slots = load i64, ptr %slots_address
  %start = getelementptr [$limbs x <$lanes x double>], ptr %numbers, i64 %first
  br label %slot
slot:
  %index = phi i64 [0, %entry], [%next, %slot.end]
  %cells_address = getelementptr [$limbs x <$lanes x double>], ptr %start, i64 %index
  %amounts_address = getelementptr [$limbs x <$lanes x double>], ptr %cells_address, i64 %slots
  %cells = load <$lanes x double>, ptr %cells_address, align 16
  %amounts = load <$lanes x double>, ptr %amounts_address, align 16
  %inside = fcmp oge <$lanes x double> %cells, zeroinitializer
  %some = fcmp une <$lanes x double> %amounts, zeroinitializer
  %counted_lanes = and <$lanes x i1> %inside, %some
  %counted = bitcast <$lanes x i1> %counted_lanes to i$lanes
  %wanted = and i$lanes %counted, %chosen
  br label %lane.next
lane.next:
  %rest = phi i$lanes [%wanted, %slot], [%others, %lane.add]
  %any = icmp ne i$lanes %rest, 0
  br i1 %any, label %lane.add, label %slot.end
lane.add:
  %lane = call i64 @first_lane(i$lanes %rest)
  %others = call i$lanes @without_first(i$lanes %rest)
  %cell_address = getelementptr double, ptr %cells_address, i64 %lane
  %amount_address = getelementptr double, ptr %amounts_address, i64 %lane
  %cell = load double, ptr %cell_address
  %amount = load double, ptr %amount_address
  call void @tally.add(ptr %tally, i64 %lane, double %cell, double %amount)
  br label %lane.next
slot.end:
  %next = add i64 %index, 1
  %more = icmp slt i64 %next, %slots
  br i1 %more, label %slot, label %end
end:
  ret void
}

; Adds a step's records to every tally. The list of them ends with a null pointer.
define internal void @tally.step(ptr %tallies, ptr %record, i$lanes %chosen) #0 {
entry:
  br label %next
next:
  %cursor = phi ptr [%tallies, %entry], [%following, %add]
  %tally = load ptr, ptr %cursor
  %is_end = icmp eq ptr %tally, null
  br i1 %is_end, label %end, label %add
add:
  %first_address = getelementptr %Tally, ptr %tally, i64 0, i32 5
  %first = load i64, ptr %first_address
  ; Each row comes after a flag of its own.
  %before = sub i64 %first, 1
  %flags_address = getelementptr [$limbs x <$lanes x double>], ptr %record, i64 %before
  %flags = load <$lanes x double>, ptr %flags_address, align 16
  %flagged_lanes = fcmp une <$lanes x double> %flags, zeroinitializer
  %flagged = bitcast <$lanes x i1> %flagged_lanes to i$lanes
  %wanted = and i$lanes %flagged, %chosen
  call void @tally.add_rows(ptr %tally, ptr %record, i64 %first, i$lanes %wanted)
  %following = getelementptr ptr, ptr %cursor, i64 1
  br label %next
end:
  ret void
}

; For an orbit that has ended: adds the last row of each tally, which is among its `results`, puts
; the largest sum in place of that row's first number, and empties the lane's table.
define internal void @tally.finish(ptr %tallies, ptr %results, i64 %lane) #0 {
entry:
  %bit = shl i64 1, %lane
  %chosen = trunc i64 %bit to i$lanes
  br label %next
next:
  %cursor = phi ptr [%tallies, %entry], [%following, %deliver]
  %tally = load ptr, ptr %cursor
  %is_end = icmp eq ptr %tally, null
  br i1 %is_end, label %end, label %add
add:
  %fields = load %Tally, ptr %tally
  %entries = extractvalue %Tally %fields, 0
  %used = extractvalue %Tally %fields, 1
  %bits = extractvalue %Tally %fields, 2
  %cells = extractvalue %Tally %fields, 4
  %first = extractvalue %Tally %fields, 6
  call void @tally.add_rows(ptr %tally, ptr %results, i64 %first, i$lanes %chosen)
  %offset = shl i64 %lane, %bits
  %row = getelementptr i64, ptr %used, i64 %offset
  %count = load i64, ptr %row
  store i64 0, ptr %row
  ; A cell that was never visited has the sum 0.
  %left_some = icmp slt i64 %count, %cells
  %least = select i1 %left_some, double 0.0, double 0xFFF0000000000000
  br label %entry.next
entry.next:
  %left = phi i64 [%count, %add], [%less, %take]
  %largest = phi double [%least, %add], [%larger, %take]
  %any = icmp sgt i64 %left, 0
  br i1 %any, label %take, label %deliver
take:
  %note = getelementptr i64, ptr %row, i64 %left
  %place = load i64, ptr %note
  %key_address = getelementptr { i64, double }, ptr %entries, i64 %place
  %sum_address = getelementptr double, ptr %key_address, i64 1
  %sum = load double, ptr %sum_address
  store <2 x i64> zeroinitializer, ptr %key_address, align 8
  %beats = fcmp ogt double %sum, %largest
  %larger = select i1 %beats, double %sum, double %largest
  %less = sub i64 %left, 1
  br label %entry.next
deliver:
  %target = getelementptr [$limbs x <$lanes x double>], ptr %results, i64 %first, i64 0, i64 %lane
  store double %largest, ptr %target
  %following = getelementptr ptr, ptr %cursor, i64 1
  br label %next
end:
  ret void
}

; Puts one sum or more into a lane's table, which has grown.
define void @tally.refill(ptr %tally, i64 %lane, ptr %cells, ptr %sums, i64 %count) #0 {
entry:
  br label %add
add:
  %index = phi i64 [0, %entry], [%next, %add]
  %cell_address = getelementptr double, ptr %cells, i64 %index
  %sum_address = getelementptr double, ptr %sums, i64 %index
  %cell = load double, ptr %cell_address
  %sum = load double, ptr %sum_address
  call void @tally.add(ptr %tally, i64 %lane, double %cell, double %sum)
  %next = add i64 %index, 1
  %more = icmp slt i64 %next, %count
  br i1 %more, label %add, label %end
end:
  ret void
}
