; One launch: each thread follows its orbits until its budget of steps is spent.
; `$name`s are filled in by kernel.py, which also defines the `copy_` functions.
;
; Every array holds a row for each entry and a column for each thread or point, so neighbouring
; threads touch neighbouring addresses. In its turn `k`, thread `t` of `n` has the point `t + k n`.
; No thread reads what another writes, and no buffer is both read and written.
;
; `limits` holds the number of points, the width of `points` and `results`, the budget, and the
; records that a thread has room for. A thread's state is its turn, whether that orbit has begun,
; the records that it wrote, and the carry. A record is its point, and then its row.

declare i32 @llvm.nvvm.read.ptx.sreg.tid.x()
declare i32 @llvm.nvvm.read.ptx.sreg.ntid.x()
declare i32 @llvm.nvvm.read.ptx.sreg.ctaid.x()
declare i32 @llvm.nvvm.read.ptx.sreg.nctaid.x()

define ptx_kernel void @orbits(ptr noalias %uniforms, ptr noalias %tables, ptr noalias %points,
                               ptr noalias %limits, ptr noalias %before, ptr noalias %after,
                               ptr noalias %results, ptr noalias %records) #0 {
entry:
  %carry = alloca [$carry_size x double]
  %start = alloca [$point_size x double]
  %result = alloca [$result_size x double]
  %in_block = call i32 @llvm.nvvm.read.ptx.sreg.tid.x()
  %per_block = call i32 @llvm.nvvm.read.ptx.sreg.ntid.x()
  %block = call i32 @llvm.nvvm.read.ptx.sreg.ctaid.x()
  %blocks = call i32 @llvm.nvvm.read.ptx.sreg.nctaid.x()
  %block_start = mul i32 %block, %per_block
  %thread.32 = add i32 %block_start, %in_block
  %threads.32 = mul i32 %blocks, %per_block
  %thread = zext i32 %thread.32 to i64
  %threads = zext i32 %threads.32 to i64

  %width.at = getelementptr i64, ptr %limits, i64 1
  %budget.at = getelementptr i64, ptr %limits, i64 2
  %room.at = getelementptr i64, ptr %limits, i64 3
  %count = load i64, ptr %limits
  %width = load i64, ptr %width.at
  %budget = load i64, ptr %budget.at
  %room = load i64, ptr %room.at

  %turn.from = getelementptr double, ptr %before, i64 %thread
  %begun.from = getelementptr double, ptr %turn.from, i64 %threads
  %written.from = getelementptr double, ptr %begun.from, i64 %threads
  %carry.from = getelementptr double, ptr %written.from, i64 %threads
  %turn.before = load double, ptr %turn.from
  %begun.before = load double, ptr %begun.from
  %turn.first = fptosi double %turn.before to i64
  %begun.first = fcmp one double %begun.before, 0.0
  call void @copy_carry(ptr %carry, i64 1, ptr %carry.from, i64 %threads)
  br label %round

; Threads are refilled only between rounds of steps, so that a warp mostly moves as one.
round:
  %turn = phi i64 [%turn.first, %entry], [%turn, %paused], [%next_turn, %deliver]
  %begun = phi i1 [%begun.first, %entry], [true, %paused], [false, %deliver]
  %written = phi i64 [0, %entry], [%slot, %paused], [%slot, %deliver]
  %left = phi i64 [%budget, %entry], [%less, %paused], [%less, %deliver]
  %less = sub i64 %left, $round
  %skipped = mul i64 %turn, %threads
  %point = add i64 %skipped, %thread
  %has_point = icmp slt i64 %point, %count
  %has_time = icmp sgt i64 %left, 0
  %most_written = add i64 %written, $round
  %has_room = icmp sle i64 %most_written, %room
  %may = and i1 %has_time, %has_room
  %goes_on = and i1 %may, %has_point
  br i1 %goes_on, label %resume, label %end
resume:
  br i1 %begun, label %look, label %begin
begin:
  %point.from = getelementptr double, ptr %points, i64 %point
  call void @copy_point(ptr %start, i64 1, ptr %point.from, i64 %width)
  call void @init(ptr %uniforms, ptr %tables, ptr %start, ptr %carry)
  br label %look

look:
  %steps = phi i64 [0, %resume], [0, %begin], [%more_steps, %step], [%more_steps, %record]
  %slot = phi i64 [%written, %resume], [%written, %begin], [%slot, %step], [%next_slot, %record]
  %status = load double, ptr %carry
  %running = fcmp olt double %status, 0.0
  %in_round = icmp slt i64 %steps, $round
  %steps_on = and i1 %running, %in_round
  br i1 %steps_on, label %step, label %stopped
step:
  call void @advance(ptr %uniforms, ptr %tables, ptr %carry, ptr %carry)
  %more_steps = add i64 %steps, 1
  %flag.at = getelementptr double, ptr %carry, i64 $limbs
  %flag = load double, ptr %flag.at
  %flagged = fcmp one double %flag, 0.0
  %wanted = and i1 %flagged, $records
  br i1 %wanted, label %record, label %look
record:
  %rows_before = mul i64 %slot, $record_rows
  %slot_start = mul i64 %rows_before, %threads
  %place = add i64 %slot_start, %thread
  %owner.to = getelementptr double, ptr %records, i64 %place
  %owner = sitofp i64 %point to double
  store double %owner, ptr %owner.to
  %row.to = getelementptr double, ptr %owner.to, i64 %threads
  %row.from = getelementptr double, ptr %flag.at, i64 $limbs
  call void @copy_record(ptr %row.to, i64 %threads, ptr %row.from, i64 1)
  %next_slot = add i64 %slot, 1
  br label %look

stopped:
  br i1 %running, label %paused, label %deliver
paused:
  br label %round
deliver:
  call void @finish(ptr %uniforms, ptr %tables, ptr %carry, ptr %result)
  %result.to = getelementptr double, ptr %results, i64 %point
  call void @copy_result(ptr %result.to, i64 %width, ptr %result, i64 1)
  %next_turn = add i64 %turn, 1
  br label %round

end:
  %turn.to = getelementptr double, ptr %after, i64 %thread
  %begun.to = getelementptr double, ptr %turn.to, i64 %threads
  %written.to = getelementptr double, ptr %begun.to, i64 %threads
  %carry.to = getelementptr double, ptr %written.to, i64 %threads
  %turn.after = sitofp i64 %turn to double
  %begun.after = uitofp i1 %begun to double
  %written.after = sitofp i64 %written to double
  store double %turn.after, ptr %turn.to
  store double %begun.after, ptr %begun.to
  store double %written.after, ptr %written.to
  call void @copy_carry(ptr %carry.to, i64 %threads, ptr %carry, i64 1)
  ret void
}
