<?xml version='1.0' encoding='utf-8'?>
<testsuites name="jobs.toml" tests="1" failures="0" errors="0" time="2.924">
  <testsuite name="jobs.toml" tests="1" failures="0" errors="0" time="2.924">
    <testcase name="decay" classname="decay" time="2.924">
      <system-out>certified: The whole box is certified; no further runs are needed.
Results: jobs/decay-2db681579fbe</system-out>
    </testcase>
  </testsuite>
</testsuites>
