; The loop that steps the lanes and refills them. `$name`s are filled in by driver.py.
; Arrays of lanes hold a row of $lanes numbers for each entry; a lane is a column.
; Tables stay where they are, so their distances in `uniforms` count from the null address.

define internal void @copy_column(ptr %to, i64 %to_column, i64 %to_width,
                                  ptr %from, i64 %from_column, i64 %from_width, i64 %rows) #0 {
entry:
  br label %row
row:
  %done = phi i64 [0, %entry], [%count, %row]
  %source = phi i64 [%from_column, %entry], [%next_source, %row]
  %target = phi i64 [%to_column, %entry], [%next_target, %row]
  %source_address = getelementptr double, ptr %from, i64 %source
  %target_address = getelementptr double, ptr %to, i64 %target
  %number = load double, ptr %source_address
  store double %number, ptr %target_address
  %next_source = add i64 %source, %from_width
  %next_target = add i64 %target, %to_width
  %count = add i64 %done, 1
  %more = icmp slt i64 %count, %rows
  br i1 %more, label %row, label %end
end:
  ret void
}

; Returns 1 while there is more to do. `owners` holds each lane's point, or -1 if it is idle.
; `counters` holds the points taken so far, and then the records written in this call.
; Unless `tallies` is null, records are added up there and not written.
define i64 @run(ptr %uniforms, ptr %points, ptr %results, i64 %total, ptr %carry, ptr %inputs,
                ptr %scratch, ptr %owners, ptr %counters, ptr %records, ptr %record_owners,
                ptr %tallies, i64 %budget) #0 {
entry:
  %written_address = getelementptr i64, ptr %counters, i64 1
  store i64 0, ptr %written_address
  %is_tallied = icmp ne ptr %tallies, null
  br label %look

look:
  %left = phi i64 [%budget, %entry], [%less, %step], [%less, %tally], [%less, %record.next],
                  [%less, %place.next]
  %less = sub i64 %left, 1
  %taken = load i64, ptr %counters
  %waiting = icmp slt i64 %taken, %total
  %owner_lanes = load <$lanes x i64>, ptr %owners, align 16
  %busy_lanes = icmp sge <$lanes x i64> %owner_lanes, zeroinitializer
  %busy = bitcast <$lanes x i1> %busy_lanes to i$lanes
  %statuses = load <$lanes x double>, ptr %carry, align 16
  %ended_lanes = fcmp uge <$lanes x double> %statuses, zeroinitializer
  %ended = bitcast <$lanes x i1> %ended_lanes to i$lanes
  %fillable = select i1 %waiting, i$lanes -1, i$lanes %busy
  %free = and i$lanes %ended, %fillable
  %unfinished = icmp ne i$lanes %fillable, 0
  %written = load i64, ptr %written_address
  %has_room = icmp sle i64 %written, $last_record
  %has_time = icmp sgt i64 %left, 0
  %may = and i1 %has_room, %has_time
  %goes_on = and i1 %may, %unfinished
  br i1 %goes_on, label %choose, label %end
choose:
  %any_free = icmp ne i$lanes %free, 0
  br i1 %any_free, label %refill, label %step

step:
  call void @advance(ptr %uniforms, ptr null, ptr %carry, ptr %carry)
  br i1 $records, label %record.look, label %look
record.look:
  %flag_address = getelementptr <$lanes x double>, ptr %carry, i64 $limbs
  %row_address = getelementptr <$lanes x double>, ptr %flag_address, i64 $limbs
  %flags = load <$lanes x double>, ptr %flag_address, align 16
  %flagged_lanes = fcmp one <$lanes x double> %flags, zeroinitializer
  %flagged = bitcast <$lanes x i1> %flagged_lanes to i$lanes
  %wanted = and i$lanes %flagged, %busy
  br i1 %is_tallied, label %tally, label %record.next
tally:
  call void @tally.step(ptr %tallies, ptr %row_address, i$lanes %wanted)
  br label %look
record.next:
  %record.rest = phi i$lanes [%wanted, %record.look], [%record.others, %record]
  %record.any = icmp ne i$lanes %record.rest, 0
  br i1 %record.any, label %record, label %look
record:
  %record.lane = call i64 @first_lane(i$lanes %record.rest)
  %record.others = call i$lanes @without_first(i$lanes %record.rest)
  %slot = load i64, ptr %written_address
  %next_slot = add i64 %slot, 1
  store i64 %next_slot, ptr %written_address
  call void @copy_column(ptr %records, i64 %slot, i64 $record_room, ptr %row_address, i64 %record.lane, i64 $lanes, i64 $record_size)
  call void @copy_column(ptr %record_owners, i64 %slot, i64 0, ptr %owners, i64 %record.lane, i64 0, i64 1)
  br label %record.next

refill:
  call void @finish(ptr %uniforms, ptr null, ptr %carry, ptr %scratch)
  br label %swap
swap:
  %swap.rest = phi i$lanes [%free, %refill], [%swap.others, %swap.next]
  %lane = call i64 @first_lane(i$lanes %swap.rest)
  %swap.others = call i$lanes @without_first(i$lanes %swap.rest)
  %owner_address = getelementptr i64, ptr %owners, i64 %lane
  %owner = load i64, ptr %owner_address
  store i64 -1, ptr %owner_address
  %owned = icmp sge i64 %owner, 0
  br i1 %owned, label %close, label %offer
close:
  br i1 %is_tallied, label %close.tally, label %deliver
close.tally:
  call void @tally.finish(ptr %tallies, ptr %scratch, i64 %lane)
  br label %deliver
deliver:
  call void @copy_column(ptr %results, i64 %owner, i64 %total, ptr %scratch, i64 %lane, i64 $lanes, i64 $result_size)
  br label %offer
offer:
  %point = load i64, ptr %counters
  %available = icmp slt i64 %point, %total
  br i1 %available, label %take, label %swap.next
take:
  %next_point = add i64 %point, 1
  store i64 %next_point, ptr %counters
  store i64 %point, ptr %owner_address
  call void @copy_column(ptr %inputs, i64 %lane, i64 $lanes, ptr %points, i64 %point, i64 %total, i64 $point_size)
  br label %swap.next
swap.next:
  %swap.more = icmp ne i$lanes %swap.others, 0
  br i1 %swap.more, label %swap, label %start
start:
  call void @init(ptr %uniforms, ptr null, ptr %inputs, ptr %scratch)
  br label %place.next
place.next:
  %place.rest = phi i$lanes [%free, %start], [%place.others, %place]
  %place.any = icmp ne i$lanes %place.rest, 0
  br i1 %place.any, label %place, label %look
place:
  %place.lane = call i64 @first_lane(i$lanes %place.rest)
  %place.others = call i$lanes @without_first(i$lanes %place.rest)
  call void @copy_column(ptr %carry, i64 %place.lane, i64 $lanes, ptr %scratch, i64 %place.lane, i64 $lanes, i64 $carry_size)
  br label %place.next

end:
  %result = zext i1 %unfinished to i64
  ret i64 %result
}

declare i64 @llvm.cttz.i64(i64, i1)

define internal i64 @first_lane(i$lanes %set) #0 {
  %wide = zext i$lanes %set to i64
  %lane = call i64 @llvm.cttz.i64(i64 %wide, i1 false)
  ret i64 %lane
}

define internal i$lanes @without_first(i$lanes %set) #0 {
  %below = sub i$lanes %set, 1
  %rest = and i$lanes %set, %below
  ret i$lanes %rest
}
